"""The Fourier sketch and its adjoint, from the signs to the buckets without leaving the cache.

A *link* ties a frequency to a bucket: its place in the spectrum, times four, plus two if the
imaginary part is negated and one if the real part is. Where samples are many, the spectra of
W / 2 rows are first woven so that one register holds a frequency of them all.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from gpusketch.arrays import Array

from . import real_fft
from . import vector as v
from .compiler import kernel, pitch
from .fft_registers import Registers, loop
from .plans.fourier import Split
from .real_fft import Plan, Window, backward, forward, lane_count

_SIGNS = [(1.0, 1.0), (-1.0, 1.0), (1.0, -1.0), (-1.0, -1.0)]


def links(split: Split, plan: Plan, rows: Array, signs: Array, use: str) -> Array:
    """For a ``use`` of "single", "woven" or "adjoint"."""
    places, is_mirrored = real_fft.places(split, rows, use != "adjoint")
    if use == "woven":
        lane = places % split.lanes
        places += lane // 2 * plan.spectrum_size + lane % 2 * split.lanes - lane
    is_negative = signs < 0
    is_conjugated = is_mirrored ^ (use == "adjoint")
    words: Array = (4 * places + 2 * (is_negative ^ is_conjugated) + is_negative).astype(np.uint32)
    return words


def _decode(r: Registers, link: Any, z: Any, count: int) -> tuple[Any, Any]:
    """A pointer to what a link names, and its signs for ``count`` complex numbers."""
    b, vector = r.b, ir.VectorType(r.item, 2 * count)
    table = ir.ArrayType(vector, 4)([vector(list(signs * count)) for signs in _SIGNS])
    name = f"signs.{r.itemsize}.{count}"
    signs = b.module.globals.get(name) or cgutils.global_constant(b, name, table)
    word = b.zext(b.load(link), cgutils.intp_t)
    code, place = b.and_(word, word.type(3)), b.lshr(word, word.type(2))
    return r.at(z, place), b.load(b.gep(signs, [word.type(0), code]))


def _load_parts(r: Registers, place: Any) -> Any:
    real, imaginary = (r.e.load(place, v.I32(part), 1) for part in (0, r.lanes))
    return r.e.shuffle(real, imaginary, [0, 1])


def _summing(is_woven: bool) -> Any:
    @v.operation(v.nothing)
    def sum_buckets(
        e: v.Emitter, z: Any, links: Any, size: Any, scale: Any, y: Any, width: Any, n_rows: Any
    ) -> None:
        r, b = Registers(e, z), e.builder
        count = r.lanes // 2 if is_woven else 1
        vector = ir.VectorType(r.item, 2 * count)
        total, last = cgutils.alloca_once(b, vector), b.sub(n_rows, n_rows.type(1))
        scales = r.splat(b.fptrunc(scale, r.item), 2 * count)
        # Rows that do not exist are stored to the last one that does, before it.
        rows = [
            r.at(y, e.call("llvm.smin.i64", last.type, last, last.type(k)), width)
            for k in range(count)
        ]
        with loop(e, 0, width, 2) as (column, bucket):
            b.store(vector(None), total)
            with loop(e, 0, size) as (i, _):
                place, signs = _decode(r, r.at(r.at(links, bucket, size), i), z, count)
                value = r.load(place) if is_woven else _load_parts(r, place)
                b.store(e.fma(value, signs, b.load(total)), total)
            sums = b.fmul(b.load(total), scales)
            for k in reversed(range(count)):
                e.store(rows[k], column, e.shuffle(sums, sums, [2 * k, 2 * k + 1]))

    return sum_buckets


_sum_single, _sum_woven = _summing(False), _summing(True)


@v.operation(v.nothing)
def _weave(e: v.Emitter, z: Any, size: Any) -> None:
    """Transpose the same element of W / 2 spectra, ``size`` items apart, in place."""
    r = Registers(e, z)
    registers = [r.at(r.at(z, k // 2, size), k % 2 * r.lanes) for k in range(r.lanes)]
    r.transpose(registers, registers)


@v.operation(v.nothing)
def _spread(e: v.Emitter, y: Any, links: Any, size: Any, scale: Any, z: Any) -> None:
    """The transpose of `_sum_single`, for one bucket."""
    r, b = Registers(e, z), e.builder
    value = b.fmul(e.load(y, v.I32(0), 2), r.splat(b.fptrunc(scale, r.item), 2))
    with loop(e, 0, size) as (i, _):
        place, signs = _decode(r, r.at(links, i), z, 1)
        sums = e.fma(value, signs, _load_parts(r, place))
        for part in (0, 1):
            b.store(b.extract_element(sums, v.I32(part)), r.at(place, part * r.lanes))


@kernel
def apply(
    X: Array,
    offset: int,
    bits: Array,
    fft: Plan,
    links: Array,
    is_woven: int,
    scale: float,
    work: Array,
    out: Array,
) -> None:
    plan, table, scratch = v.pointers(fft), v.pointer(links), v.pointer(work)
    spectra, size, width = v.advance(scratch, fft.work_size), fft.spectrum_size, X.shape[1]
    together = lane_count(spectra) // 2 if is_woven else 1
    for first in range(0, len(X), together):
        count = min(together, len(X) - first)
        for k in range(count):
            x = v.advance(v.pointer(X), (first + k) * pitch(X))
            row = Window(v.advance(x, -offset), offset, offset + width, v.pointer(bits), 0)
            ahead = v.address(v.advance(x, pitch(X)))
            forward(plan, row, scratch, v.advance(spectra, k * size), ahead, width * X.itemsize)
        y = v.advance(v.pointer(out), first * out.shape[1])
        if is_woven:
            for place in range(0, size, 2 * lane_count(spectra)):
                _weave(v.advance(spectra, place), size)
            _sum_woven(spectra, table, links.shape[1], scale, y, out.shape[1], count)
        else:
            _sum_single(spectra, table, links.shape[1], scale, y, out.shape[1], count)


@kernel
def adjoint(
    Y: Array, bits: Array, fft: Plan, links: Array, scale: float, work: Array, out: Array
) -> None:
    plan, scratch, (n_buckets, size) = v.pointers(fft), v.pointer(work), links.shape
    spectrum, n = v.advance(scratch, fft.work_size), out.shape[1]
    for row in range(len(Y)):
        for i in range(fft.spectrum_size):
            spectrum[i] = 0
        for bucket in range(n_buckets):
            y = v.advance(v.pointer(Y), row * pitch(Y) + 2 * bucket)
            _spread(y, v.advance(v.pointer(links), bucket * size), size, scale, spectrum)
        x = Window(v.advance(v.pointer(out), row * n), 0, n, v.pointer(bits), 0)
        backward(plan, spectrum, scratch, x)
