"""The circulant sketch and its adjoint, a row and a Toeplitz block at a time."""

from typing import Any, NamedTuple

import numpy as np

from gpusketch.arrays import Array

from . import real_fft
from . import vector as v
from .compiler import Pointer, Pointers, inlined, kernel, pitch
from .fft_registers import Registers
from .hashing import Buckets, spread_buckets, sum_buckets
from .plans.fourier import Split
from .real_fft import Plan, Window, backward, forward, lane_count


class Filters(NamedTuple):
    spectra: Array
    """A row for each block, laid out as `backward` takes a spectrum."""
    step: int
    bits: Array
    """The flips of the features, of which the first has bit ``shift``."""
    shift: int
    no_bits: Array
    length: int
    """The rows of the circulant that are needed."""


def lay_out(split: Split, half_spectra: Array, out: Array) -> None:
    """Make filters of the taps' half spectra. Most frequencies stand for their mirror image too."""
    n = split.height * split.width
    k = np.arange(split.n_kept)
    frequencies = (k + split.height * np.arange(split.width)[:, None]).ravel()
    places, _ = real_fft.places(split, frequencies, is_scrambled=False)
    weights = np.where(2 * frequencies % split.height == 0, 1, 2) / n
    values = half_spectra[:, np.minimum(frequencies, n - frequencies)] * weights
    out.fill(0)
    out[:, places] = values.real
    out[:, places + split.lanes] = np.where(2 * frequencies > n, -values.imag, values.imag)


@v.operation(v.nothing)
def _multiply(
    e: v.Emitter, source: Any, factors: Any, sign: Any, is_adding: Any, total: Any
) -> None:
    r, b = Registers(e, total), e.builder
    real, imaginary = r.load_element(factors)
    factor = real, b.fmul(imaginary, r.splat(b.sitofp(sign, r.item)))
    product = r.conjugate(r.times(r.load_element(source), factor))
    with b.if_else(is_adding) as (adding, setting):
        with adding:
            r.store_element(total, r.plus(product, r.load_element(total)))
        with setting:
            r.store_element(total, product)


@inlined
def _filter(
    plan: Pointers, spectrum: Pointer, factors: Pointer, sign: int, is_adding: bool, total: Pointer
) -> None:
    """Unscramble, filter and conjugate, for `backward`. A ``sign`` of -1 reverses the taps."""
    element = 2 * lane_count(total)
    for first in range(0, plan.n_groups * plan.width * element, plan.width * element):
        for q in range(plan.width):
            source, place = v.advance(spectrum, first + plan.row_places[q]), first + q * element
            _multiply(source, v.advance(factors, place), sign, is_adding, v.advance(total, place))


@kernel
def apply(X: Array, fft: Plan, filters: Filters, buckets: Buckets, work: Array, out: Array) -> None:
    plan, own, scratch = v.pointers(fft), v.pointers(filters), v.pointer(work)
    size, width, m = fft.spectrum_size, X.shape[1], out.shape[1]
    spectrum, total = v.advance(scratch, fft.work_size), v.advance(scratch, fft.work_size + size)
    for row in range(len(X)):
        x = v.advance(v.pointer(X), row * pitch(X))
        for block in range(len(filters.spectra)):
            first = block * own.step
            count = min(own.step, width - first)
            window = Window(v.advance(x, first), 0, count, own.bits, first + own.shift)
            ahead = v.address(v.advance(x, first + count if first + count < width else pitch(X)))
            forward(plan, window, scratch, spectrum, ahead, min(own.step, width) * X.itemsize)
            _filter(plan, spectrum, v.advance(own.spectra, block * size), 1, block > 0, total)
        backward(plan, total, scratch, Window(spectrum, 0, own.length, own.no_bits, 0))
        y = v.advance(v.pointer(out), row * m)
        sum_buckets(spectrum, v.pointers(buckets), 0, False, y, m, (spectrum, 0))


@kernel
def adjoint(
    Y: Array, fft: Plan, filters: Filters, buckets: Buckets, work: Array, out: Array
) -> None:
    plan, own, scratch = v.pointers(fft), v.pointers(filters), v.pointer(work)
    size, n = fft.spectrum_size, out.shape[1]
    spectrum, total = v.advance(scratch, fft.work_size), v.advance(scratch, fft.work_size + size)
    for row in range(len(Y)):
        y, x = v.advance(v.pointer(Y), row * pitch(Y)), v.advance(v.pointer(out), row * n)
        spread_buckets(y, Y.shape[1], v.pointers(buckets), 0, total, own.length)
        spread = Window(total, 0, own.length, own.no_bits, 0)
        forward(plan, spread, scratch, spectrum, v.address(scratch), 0)
        for block in range(len(filters.spectra)):
            first = block * own.step
            _filter(plan, spectrum, v.advance(own.spectra, block * size), -1, False, total)
            window = Window(v.advance(x, first), 0, min(own.step, n - first), own.bits, first)
            backward(plan, total, scratch, window)
