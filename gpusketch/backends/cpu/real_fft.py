"""A vectorised real FFT for lengths that are a power of two. SciPy's wheels use narrow vectors.

The n real numbers are read as M = n / 2 complex ones, in L = M / 16 elements of 16 lanes. An
element is a vector of real parts, then one of imaginary parts.

1. Each lane takes an FFT of length L over the elements, in place, which needs no shuffles.
2. After twiddle factors and a transpose, FFTs of length 16 join the lanes.
3. Rows k and M - k of that complex spectrum give the same rows of the real one.
"""

import cmath
from typing import Any, NamedTuple

import numpy as np

from gpusketch.arrays import Array, DType, complex_dtype

from . import vector as v
from .arrays import tables
from .blocks import interleave, load2, store_block, transpose
from .compiler import kernel, pitch
from .threads import aligned, scratch
from .vector import LANES

SHORTEST, LONGEST = 2 * LANES * LANES, 1 << 21
_ELEMENT = 2 * LANES

_Complex = tuple[Any, Any]


class _Plan(NamedTuple):
    roots: Array
    """The L-th roots of unity, as pairs."""
    places: Array
    """Where step 1 leaves each of its rows."""
    lane_twiddles: Array
    real_twiddles: Array


def real_fft(X: Array) -> Array:
    n_rows, n = X.shape
    out = np.empty((n_rows, n // 2 + 1), complex_dtype(X.dtype))
    plan = tables.get(("real fft", n, X.dtype), lambda: _plan(n, X.dtype))
    work = scratch("fft", 2 * n + 2 * _ELEMENT, X.dtype)
    _transform(X, _first_radix(n // _ELEMENT), plan, work, out.view(X.dtype))
    return out


def _first_radix(length: int) -> int:
    """Every later pass has radix 8."""
    return (8, 2, 4)[(length.bit_length() - 1) % 3]


def _plan(n: int, dtype: DType) -> _Plan:
    def as_elements(turns: Array) -> Array:
        angles = -2 * np.pi * turns.reshape(-1, 1, LANES)
        table = aligned(2 * turns.size, dtype)
        table[:] = np.concatenate([np.cos(angles), np.sin(angles)], axis=1).ravel()
        return table

    length = n // _ELEMENT
    rows, radix = np.arange(length), _first_radix(length)
    radices = [radix] + [8] * (((length // radix).bit_length() - 1) // 3)
    return _Plan(
        np.exp(-2j * np.pi * rows / length).astype(complex_dtype(dtype)).view(dtype),
        _ELEMENT * rows.reshape(radices).T.ravel(),
        as_elements(np.outer(rows, np.arange(LANES)) / (n // 2)),
        as_elements(np.arange(n // 4) / n),
    )


def _times(e: v.Emitter, a: _Complex, w: _Complex) -> _Complex:
    b = e.builder
    return e.fma(a[0], w[0], b.fneg(b.fmul(a[1], w[1]))), e.fma(a[0], w[1], b.fmul(a[1], w[0]))


def _plus_and_minus(e: v.Emitter, a: _Complex, b: _Complex) -> list[_Complex]:
    return [(step(a[0], b[0]), step(a[1], b[1])) for step in (e.builder.fadd, e.builder.fsub)]


def _dft(e: v.Emitter, values: list[_Complex]) -> list[_Complex]:
    size = len(values)
    if size == 1:
        return values
    halves = []
    for k, (even, odd) in enumerate(zip(_dft(e, values[::2]), _dft(e, values[1::2]), strict=True)):
        if 4 * k == size:
            odd = odd[1], e.builder.fneg(odd[0])
        elif k:
            root, vector = cmath.exp(-2j * cmath.pi * k / size), odd[0].type
            odd = _times(e, odd, (vector([root.real] * LANES), vector([root.imag] * LANES)))
        halves.append(_plus_and_minus(e, even, odd))
    return [pair[side] for side in (0, 1) for pair in halves]


def _load_element(e: v.Emitter, base: Any, index: Any) -> _Complex:
    return e.load(base, index), e.load(base, e.builder.add(index, index.type(LANES)))


def _butterfly(radix: int, is_interleaved: bool) -> Any:
    @v.operation(v.nothing)
    def butterfly(
        e: v.Emitter, source: Any, target: Any, stride: Any, roots: Any, step: Any
    ) -> None:
        b = e.builder
        places = [b.mul(stride, stride.type(k)) for k in range(radix)]
        values = [_load_element(e, source, place) for place in places]
        if is_interleaved:
            even, odd = (list(range(first, _ELEMENT, 2)) for first in (0, 1))
            values = [(e.shuffle(*pair, even), e.shuffle(*pair, odd)) for pair in values]
        for k, (place, value) in enumerate(zip(places, _dft(e, values), strict=True)):
            if k:
                root = b.gep(roots, [b.mul(step, step.type(2 * k))])
                real, imaginary = b.load(root), b.load(b.gep(root, [v.I32(1)]))
                value = _times(e, value, (e.splat(real), e.splat(imaginary)))
            e.store(target, place, value[0])
            e.store(target, b.add(place, place.type(LANES)), value[1])

    return butterfly


_first2, _first4, _first8 = (_butterfly(radix, is_interleaved=True) for radix in (2, 4, 8))
_later8 = _butterfly(8, is_interleaved=False)


@v.operation(v.nothing)
def _join_lanes(
    e: v.Emitter, source: Any, places: Any, twiddles: Any, real: Any, imaginary: Any, stride: Any
) -> None:
    b = e.builder
    values = [
        _times(
            e,
            _load_element(e, source, b.load(b.gep(places, [v.I32(k)]))),
            _load_element(e, twiddles, v.I32(k * _ELEMENT)),
        )
        for k in range(LANES)
    ]
    reals, imaginaries = (interleave(e, [value[part] for value in values]) for part in (0, 1))
    for k, value in enumerate(_dft(e, list(zip(reals, imaginaries, strict=True)))):
        e.store(real, b.mul(stride, stride.type(k)), value[0])
        e.store(imaginary, b.mul(stride, stride.type(k)), value[1])


@kernel
def _transform(X: Array, radix: int, plan: _Plan, work: Array, out: Array) -> None:
    roots, places, lane_twiddles, real_twiddles = plan
    n = X.shape[1]
    half, length, z, w = n // 2, n // _ELEMENT, v.pointer(work), v.pointer(roots)
    real, imaginary = v.advance(z, n), v.advance(z, n + half + _ELEMENT)
    for row in range(len(X)):
        x, y = v.advance(v.pointer(X), row * pitch(X)), v.advance(v.pointer(out), row * pitch(out))
        span = n // radix
        for j in range(span // _ELEMENT):
            source, target = v.advance(x, j * _ELEMENT), v.advance(z, j * _ELEMENT)
            if radix == 8:
                _first8(source, target, span, w, j)
            elif radix == 4:
                _first4(source, target, span, w, j)
            else:
                _first2(source, target, span, w, j)
        for part in range(0, n, span):  # One part at a time stays in the first-level cache.
            size = span
            while size > _ELEMENT:
                step = n // size
                for first in range(part, part + span, size):
                    for j in range(size // (8 * _ELEMENT)):
                        target = v.advance(z, first + j * _ELEMENT)
                        _later8(target, target, size // 8, w, j * step)
                size //= 8

        for k in range(0, length, LANES):
            twiddles = v.advance(v.pointer(lane_twiddles), k * _ELEMENT)
            sources = v.advance(v.pointer(places), k)
            _join_lanes(z, sources, twiddles, v.advance(real, k), v.advance(imaginary, k), length)

        real[half], imaginary[half] = real[0], imaginary[0]
        y[half], y[half + 1] = real[half // 2], -imaginary[half // 2]
        for k in range(0, half // 2, LANES):
            mirror = half - k - (LANES - 1)
            a, b = v.load(real, k) * 0.5, v.load(imaginary, k) * 0.5
            c, d = v.reverse(v.load(real, mirror)) * 0.5, v.reverse(v.load(imaginary, mirror)) * 0.5
            cosine, sine = load2(v.advance(v.pointer(real_twiddles), 2 * k), LANES)
            p, q = v.fma(b + d, cosine, (a - c) * sine), v.fma(c - a, cosine, (b + d) * sine)
            store_block(v.advance(y, 2 * k), LANES, transpose((a + c + p, b - d + q)))
            pair = v.reverse(a + c - p), v.reverse(q - (b - d))
            store_block(v.advance(y, 2 * mirror), LANES, transpose(pair))
