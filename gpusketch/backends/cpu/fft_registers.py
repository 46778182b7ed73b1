"""Complex numbers in whole registers, as LLVM's instructions, for the FFT's operations.

A register has W lanes, which follows from the processor and the dtype: the 16 lanes of `vector`
would spill out of a butterfly on anything narrower than AVX-512. In memory, an *element* is a
register of real parts and then one of imaginary parts.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from gpusketch.backends.fft_lengths import unit_roots

from .emitter import I32, Emitter
from .processor import REGISTER_BYTES

Complex = tuple[Any, Any]
_SHUFFLE_BYTES = 16  # Shuffles within pieces of this size are the cheap ones.


def lanes(itemsize: int) -> int:
    return REGISTER_BYTES // itemsize


def loop(e: Emitter, start: Any, stop: Any, step: Any = 1) -> Any:
    """A context that gives (index, turn) for a range of Python or LLVM integers."""
    bounds = (cgutils.intp_t(x) if isinstance(x, int) else x for x in (start, stop, step))
    return cgutils.for_range_slice(e.builder, *bounds)


class Registers:
    """Writes arithmetic on the items of ``like``, a pointer."""

    def __init__(self, e: Emitter, like: Any) -> None:
        self.e, self.b, self.item = e, e.builder, like.type.pointee
        self.itemsize = int(e.context.get_abi_sizeof(self.item))
        self.lanes = lanes(self.itemsize)
        self.type = ir.VectorType(self.item, self.lanes)

    def at(self, base: Any, index: Any, step: Any = 1) -> Any:
        """The pointer ``base + index * step``, for Python or LLVM integers."""
        factors = (cgutils.intp_t(x) if isinstance(x, int) else x for x in (index, step))
        return self.b.gep(base, [self.b.mul(*factors)])

    def load(self, base: Any, index: int = 0) -> Any:
        return self.e.load(base, I32(index * self.lanes), self.lanes)

    def store(self, base: Any, index: int, value: Any) -> None:
        self.e.store(base, I32(index * self.lanes), value)

    def load_element(self, base: Any, index: int = 0) -> Complex:
        return self.load(base, 2 * index), self.load(base, 2 * index + 1)

    def store_element(self, base: Any, value: Complex, index: int = 0) -> None:
        self.store(base, 2 * index, value[0])
        self.store(base, 2 * index + 1, value[1])

    def splat(self, scalar: Any) -> Any:
        one = self.b.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, I32(0))
        return self.e.shuffle(one, one, [0] * self.lanes)

    def constant(self, number: float) -> Any:
        return self.type([float(number)] * self.lanes)

    def plus(self, a: Complex, b: Complex) -> Complex:
        return self.b.fadd(a[0], b[0]), self.b.fadd(a[1], b[1])

    def minus(self, a: Complex, b: Complex) -> Complex:
        return self.b.fsub(a[0], b[0]), self.b.fsub(a[1], b[1])

    def conjugate(self, a: Complex) -> Complex:
        return a[0], self.b.fneg(a[1])

    def over_i(self, a: Complex) -> Complex:
        return a[1], self.b.fneg(a[0])

    def times(self, a: Complex, w: Complex) -> Complex:
        b, fma = self.b, self.e.fma
        return fma(a[0], w[0], b.fneg(b.fmul(a[1], w[1]))), fma(a[0], w[1], b.fmul(a[1], w[0]))

    def _scaled(self, factor: float, a: Complex, total: Complex | None) -> Complex:
        """total + factor * a."""
        scale = self.constant(factor)
        if total is None:
            return self.b.fmul(a[0], scale), self.b.fmul(a[1], scale)
        return self.e.fma(a[0], scale, total[0]), self.e.fma(a[1], scale, total[1])

    def dft(self, x: list[Complex]) -> list[Complex]:
        size = len(x)
        roots = unit_roots(np.arange(size), size)
        if size % 2:
            return self._odd_dft(x, roots.tolist())
        low, high = [], []
        for k, (even, odd) in enumerate(zip(self.dft(x[::2]), self.dft(x[1::2]), strict=True)):
            if 4 * k == size:
                odd = self.over_i(odd)
            elif k:
                odd = self.times(odd, (self.constant(roots[k].real), self.constant(roots[k].imag)))
            low.append(self.plus(even, odd))
            high.append(self.minus(even, odd))
        return low + high

    def _odd_dft(self, x: list[Complex], roots: list[complex]) -> list[Complex]:
        """Inputs j and -j meet the same cosines and opposite sines, as do the outputs."""
        half = range(1, len(x) // 2 + 1)
        sums, gaps = ([step(x[j], x[-j]) for j in half] for step in (self.plus, self.minus))
        out = [functools.reduce(self.plus, sums, x[0])] * len(x)
        for k in half:
            even, odd = x[0], None
            for j in half:
                root = roots[j * k % len(x)]
                even = self._scaled(root.real, sums[j - 1], even)
                odd = self._scaled(root.imag, gaps[j - 1], odd)
            assert odd is not None
            out[k], out[-k] = self.minus(even, self.over_i(odd)), self.plus(even, self.over_i(odd))
        return out

    def flipped(self, value: Any, bits: Any) -> Any:
        """Lane k negated where bit k of a 64-bit integer is set."""
        b, width = self.b, 8 * self.itemsize
        words = ir.VectorType(ir.IntType(width), self.lanes)
        shifts = words([width - 1 - lane for lane in range(self.lanes)])
        tops = b.and_(
            b.shl(self.splat(b.trunc(bits, words.element)), shifts), words(-1 << width - 1)
        )
        return b.bitcast(b.xor(b.bitcast(value, words), tops), self.type)

    def transpose(self, sources: Sequence[Any], targets: Sequence[Any]) -> None:
        """A W x W block, between W pointers each. Loads do the moves between pieces."""
        piece, results = _SHUFFLE_BYTES // self.itemsize, []
        low = [
            first + k + side
            for first in range(0, self.lanes, piece)
            for k in range(piece // 2)
            for side in (0, self.lanes)
        ]
        high = [lane + piece // 2 for lane in low]
        for first in range(0, self.lanes, piece):
            pieces = [self.e.load(source, I32(first), piece) for source in sources]
            rows = [self._joined(pieces[k::piece]) for k in range(piece)]
            for _ in range(piece.bit_length() - 1):
                pairs = zip(rows[: piece // 2], rows[piece // 2 :], strict=True)
                rows = [self.e.shuffle(a, b, order) for a, b in pairs for order in (low, high)]
            results += rows
        for target, result in zip(targets, results, strict=True):
            self.store(target, 0, result)

    def _joined(self, pieces: list[Any]) -> Any:
        if len(pieces) == 1:
            return pieces[0]
        a, b = self._joined(pieces[: len(pieces) // 2]), self._joined(pieces[len(pieces) // 2 :])
        return self.e.shuffle(a, b, list(range(2 * a.type.count)))
