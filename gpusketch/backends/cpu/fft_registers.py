"""Complex numbers in whole registers, as LLVM's instructions, for the FFT's operations.

A register has W lanes, which follows from the processor and the dtype: the 16 lanes of `vector`
would spill out of a butterfly on anything narrower than AVX-512. In memory, an *element* is a
register of real parts and then one of imaginary parts.
"""

import functools
from collections.abc import Iterator, Sequence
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

    def splat(self, scalar: Any, count: int | None = None) -> Any:
        one = self.b.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, I32(0))
        return self.e.shuffle(one, one, [0] * (count or self.lanes))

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

    def dft(self, places: list[Any]) -> Iterator[tuple[int, Complex]]:
        """Pairs (k, frequency k) of the elements at these pointers. All are read before the first.

        LLVM keeps to the order in which instructions are written, so loads come as late as they
        can, and each result as early. Otherwise a third of them would be spills.
        """
        size = len(places)
        roots = unit_roots(np.arange(size), size).tolist()
        if size % 2:
            yield from self._odd_dft(places, roots)
            return
        evens, odds = dict(self.dft(places[::2])), dict(self.dft(places[1::2]))
        for k, odd in odds.items():
            if 4 * k == size:
                odd = self.over_i(odd)
            elif k:
                odd = self.times(odd, (self.constant(roots[k].real), self.constant(roots[k].imag)))
            yield k, self.plus(evens[k], odd)
            yield k + size // 2, self.minus(evens[k], odd)

    def _odd_dft(self, places: list[Any], roots: list[complex]) -> Iterator[tuple[int, Complex]]:
        """Inputs j and -j meet the same cosines and opposite sines, as do the outputs."""
        size, sums, gaps = len(places), [], []
        half = range(1, size // 2 + 1)
        for j in half:
            pair = self.load_element(places[j]), self.load_element(places[-j])
            sums.append(self.plus(*pair))
            gaps.append(self.minus(*pair))
        first = self.load_element(places[0])
        yield 0, functools.reduce(self.plus, sums, first)
        for k in half:
            even, odd = first, None
            for j in half:
                even = self._scaled(roots[j * k % size].real, sums[j - 1], even)
                odd = self._scaled(roots[j * k % size].imag, gaps[j - 1], odd)
            assert odd is not None
            yield k, self.minus(even, self.over_i(odd))
            yield size - k, self.plus(even, self.over_i(odd))

    def copy_flipped(self, source: Any, target: Any, bits: Any, bit: Any) -> None:
        """An element's worth of items. This reads 64 bits from the uint16 that holds ``bit``."""
        b, width = self.b, 8 * self.itemsize
        words = ir.VectorType(ir.IntType(width), self.lanes)
        address = b.bitcast(self.at(bits, b.lshr(bit, bit.type(4))), bit.type.as_pointer())
        own = b.lshr(b.load(address, align=2), b.and_(bit, bit.type(15)))
        signs = self.splat(b.trunc(own, words.element))
        for half in (0, 1):
            shifts = words([width - 1 - half * self.lanes - lane for lane in range(self.lanes)])
            tops = b.and_(b.shl(signs, shifts), words(-1 << width - 1))
            flipped = b.xor(b.bitcast(self.load(source, half), words), tops)
            self.store(target, half, b.bitcast(flipped, self.type))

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
