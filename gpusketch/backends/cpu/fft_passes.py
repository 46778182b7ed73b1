"""A complex FFT of each lane of a run of elements, in place, which needs no shuffles.

The frequencies end in digit-reversed order, and whoever reads them looks their places up.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from gpusketch.arrays import Array
from gpusketch.backends.fft_lengths import pass_twiddles

from . import vector as v
from .compiler import Pointer, shared
from .fft_registers import Registers, loop
from .processor import REGISTER_BYTES

RADICES = (2, 3, 4, 5, 7, 8)


def tables(radices: tuple[int, ...]) -> tuple[Array, Array]:
    """The radix and the stride of each pass, and the complex twiddle factors of them all."""
    passes = [(radix, math.prod(radices[k + 1 :])) for k, radix in enumerate(radices)]
    twiddles = [np.empty(0, complex), *(pass_twiddles(*each).ravel() for each in passes)]
    return np.array(passes, np.int64).ravel(), np.concatenate(twiddles)


def prefetches(radix: int) -> int:
    """A butterfly's share: enough for a row as long as ours in any four passes."""
    return -(-radix * REGISTER_BYTES // (2 * v.CACHE_LINE))


def _pass(radix: int) -> Any:
    @v.operation(lambda *arguments: types.intp)
    def run_pass(
        e: v.Emitter, z: Any, length: Any, stride: Any, twiddles: Any, ahead: Any, pace: Any
    ) -> Any:
        r, b, upcoming = Registers(e, z), e.builder, cgutils.alloca_once_value(e.builder, ahead)
        step = b.mul(stride, stride.type(2 * r.lanes))

        def butterfly(first: Any, factors: Any) -> None:
            for _ in range(prefetches(radix)):
                e.prefetch(b.inttoptr(b.load(upcoming), cgutils.voidptr_t), v.I32(0))
                b.store(b.add(b.load(upcoming), pace), upcoming)
            places = [r.at(first, k, step) for k in range(radix)]
            for k, value in r.dft(places):
                if k and factors is not None:
                    real, imaginary = (b.load(r.at(factors, 2 * k - 2 + part)) for part in (0, 1))
                    value = r.times(value, (r.splat(real), r.splat(imaginary)))
                r.store_element(places[k], value)

        with loop(e, 0, length, b.mul(stride, stride.type(radix))) as (start, _):
            group = r.at(z, start, 2 * r.lanes)
            butterfly(group, None)
            with loop(e, 1, stride) as (j, _):
                butterfly(r.at(group, j, 2 * r.lanes), r.at(twiddles, j, 2 * radix - 2))
        return b.load(upcoming)

    return run_pass


_pass2, _pass3, _pass4, _pass5, _pass7, _pass8 = map(_pass, RADICES)


@v.operation(v.nothing)
def _never_inline(e: v.Emitter) -> None:
    """A function inherits forced inlining from its caller, and would be compiled for every call."""
    e.builder.function.attributes.discard("alwaysinline")
    e.builder.function.attributes.add("noinline")


@shared
def transform(
    z: Pointer, length: int, passes: Pointer, twiddles: Pointer, ahead: int, pace: int
) -> int:
    """On the way, prefetch every ``pace`` bytes from the address ``ahead``; return how far."""
    _never_inline()
    stride = length
    while stride > 1:
        radix, stride = passes[0], passes[1]
        if radix == 8:
            ahead = _pass8(z, length, stride, twiddles, ahead, pace)
        elif radix == 4:
            ahead = _pass4(z, length, stride, twiddles, ahead, pace)
        elif radix == 2:
            ahead = _pass2(z, length, stride, twiddles, ahead, pace)
        elif radix == 3:
            ahead = _pass3(z, length, stride, twiddles, ahead, pace)
        elif radix == 5:
            ahead = _pass5(z, length, stride, twiddles, ahead, pace)
        else:
            ahead = _pass7(z, length, stride, twiddles, ahead, pace)
        passes, twiddles = v.advance(passes, 2), v.advance(twiddles, 2 * (radix - 1) * stride)
    return ahead
