"""The Fourier and circulant sketches by our own FFT, and SciPy's for the lengths that it lacks."""

import functools
from collections.abc import Callable

import numpy as np

from gpusketch.arrays import NUMPY, Array, DType, complex_dtype
from gpusketch.backends.circulant_blocks import Blocks, tap_places
from gpusketch.backends.specs import HashSpec, Purpose

from . import circulant_rows, fourier_rows
from .arrays import tables
from .circulant_rows import Filters
from .hashing import buckets, hash_samples
from .plans import fourier as plans
from .plans.fourier import Split
from .real_fft import Plan, plan_for
from .signs import flip_bits, random_signs
from .threads import aligned, for_each, for_spans, scratch
from .vector import LANES

TRANSFORM_BYTES = 1 << 19
LONGEST_MULTIPLIED = plans.LONGEST_MULTIPLIED
_LONGEST_IN_FOURS = 1 << 18
_CLOCKS_A_NUMBER = 3
_SPARE_WORDS = 4  # The kernels read signs 64 at a time.


def fft_rows(length: int, dtype: DType) -> int:
    """SciPy vectorises across four rows at a time."""
    count = TRANSFORM_BYTES // (length * dtype.itemsize)
    return max(count - count % 4, 4 if length <= _LONGEST_IN_FOURS else 1)


def spectral_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> bool:
    if not spec.half_spectrum:
        if plans.is_short(spec):
            return False
        return _circulant(circulant_rows.apply, spec, X, offset, X.shape[1], out)
    if not (split := plans.split_for(spec.length, out.itemsize)):
        return False
    is_woven = plans.is_woven(spec, len(X), out.itemsize)
    plan, links, bits = _tables(spec, split, out.dtype, "woven" if is_woven else "single")
    together = split.lanes // 2 if is_woven else 1

    def rows(start: int, stop: int) -> None:
        work, y = _work(plan, together, out.dtype), out[start:stop]
        fourier_rows.apply(X[start:stop], offset, bits, plan, links, is_woven, spec.scale, work, y)

    for_spans(rows, len(X), _CLOCKS_A_NUMBER * spec.length + links.size, together)
    return True


def spectral_adjoint(spec: HashSpec, Y: Array, out: Array) -> bool:
    if not spec.half_spectrum:
        return _circulant(circulant_rows.adjoint, spec, Y, 0, spec.n_features, out)
    if not (split := plans.split_for(spec.length, out.itemsize)):
        return False
    plan, links, bits = _tables(spec, split, out.dtype, "adjoint")

    def rows(start: int, stop: int) -> None:
        work = _work(plan, 1, out.dtype)
        fourier_rows.adjoint(Y[start:stop], bits, plan, links, spec.scale, work, out[start:stop])

    for_spans(rows, len(Y), _CLOCKS_A_NUMBER * (spec.length + links.size))
    return True


def rfft(X: Array) -> Array:
    n_rows, n = X.shape
    if not (split := plans.split_for(n, X.itemsize)):
        import scipy.fft  # Slow to import, and most sketches never need it.

        spectra: Array = scipy.fft.rfft(X)
        return spectra

    def build() -> tuple[Array, Array]:
        every = np.arange(n // 2 + 1)[:, None]
        return fourier_rows.links(split, plan, every, every, "single"), _no_bits(n)

    plan, spectra = plan_for(split, X.dtype), np.empty((n_rows, n // 2 + 1), complex_dtype(X.dtype))
    links, bits = tables.get(("every frequency", split), build)
    fourier_rows.apply(
        X, 0, bits, plan, links, False, 1.0, _work(plan, 1, X.dtype), spectra.view(X.dtype)
    )
    return spectra


def irfft(Z: Array, length: int) -> Array:
    import scipy.fft

    rows: Array = scipy.fft.irfft(Z, length, norm="forward", overwrite_x=True)
    return rows


def _work(plan: Plan, n_spectra: int, dtype: DType) -> Array:
    return scratch("fft", plan.work_size + n_spectra * plan.spectrum_size, dtype)


def _bits(spec: HashSpec, first: int, width: int) -> Array:
    n_words = -(-(first % LANES + width) // LANES)
    return np.pad(flip_bits(spec, first, first + width)[:n_words], (0, _SPARE_WORDS))


def _no_bits(count: int) -> Array:
    return np.zeros(count // LANES + _SPARE_WORDS, np.uint16)


def _tables(spec: HashSpec, split: Split, dtype: DType, use: str) -> tuple[Plan, Array, Array]:
    def build() -> tuple[Array, Array]:
        links = fourier_rows.links(split, plan, *hash_samples(spec), use)
        return links, _bits(spec, 0, spec.length)

    plan = plan_for(split, dtype)
    return plan, *tables.get((spec, split, use), build)


def _circulant(
    kernel: Callable[..., None], spec: HashSpec, rows: Array, offset: int, width: int, out: Array
) -> bool:
    if not (blocks := plans.blocks_for(spec, width, out.itemsize)):
        return False
    split = plans.split_for(blocks.size, out.itemsize)
    assert split is not None
    plan, table = plan_for(split, out.dtype), buckets(spec)
    build = functools.partial(_filters, spec, blocks, split, offset, width, out.dtype)
    filters = tables.get(("filters", spec, offset, width, out.dtype), build)

    def run(start: int, stop: int) -> None:
        kernel(rows[start:stop], plan, filters, table, _work(plan, 2, out.dtype), out[start:stop])

    for_spans(run, len(out), _CLOCKS_A_NUMBER * blocks.size * (len(filters.spectra) + 1))
    return True


def _filters(
    spec: HashSpec, blocks: Blocks, split: Split, offset: int, width: int, dtype: DType
) -> Filters:
    count, size = blocks.count_for(width), plan_for(split, dtype).spectrum_size
    spectra, step = aligned(count * size, dtype).reshape(count, size), fft_rows(blocks.size, dtype)

    def build(start: int) -> None:
        some = spectra[start : start + step]
        places = tap_places(NUMPY, spec, blocks, offset + start * blocks.step, len(some))
        taps = random_signs(spec.seed, Purpose.CIRCULANT, places).reshape(len(some), -1)
        circulant_rows.lay_out(split, np.fft.rfft(taps.astype(dtype)), some)

    for_each(build, range(0, count, step))
    bits = _bits(spec, offset, width)
    return Filters(spectra, blocks.step, bits, offset % LANES, _no_bits(spec.length), spec.length)
