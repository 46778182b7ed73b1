"""The circulant sketch: its filters, and its Toeplitz blocks in batches through cuFFT."""

import cupy

from gpusketch.arrays import Array, DType, complex_dtype
from gpusketch.backends.circulant_blocks import tap_places
from gpusketch.backends.specs import HashSpec, Purpose

from . import fused_fft
from .arrays import cached, large_tables
from .cufft import irfft, rfft
from .hashing import (
    flip_from_blocks,
    flip_into_blocks,
    flip_words,
    hash_rows,
    random_signs,
    spread_rows,
)
from .launch import kernel, limits
from .plans import fourier as plans
from .plans.device import THREADS, ceil_div
from .plans.fourier import Batches, Fused, Piece
from .recording import scratch
from .repeats import repeatable

_TAPS_AT_ONCE = 1 << 23


@repeatable
def apply(spec: HashSpec, X: Array, offset: int, out: Array) -> bool:
    pieces = plans.pieces(spec, len(X), X.shape[1], out.itemsize, False, limits())
    for piece in pieces:
        first, width, plan, _ = piece
        rows = X if len(pieces) == 1 else X[:, first : first + width]
        part = cupy.empty_like(out) if first else out
        filters, signs = _filters(spec, piece, offset, out.dtype)
        if isinstance(plan, Fused):
            fused_fft.circulant_apply(spec, plan, rows, filters, signs, part)
        else:
            _apply_by_cufft(spec, plan, rows, offset + first, filters, part)
        if first:
            out += part
    return piece.is_kept  # A second batch for cuFFT is a slice, at which the recording gives up.


@repeatable
def adjoint(spec: HashSpec, Y: Array, out: Array) -> bool:
    pieces = plans.pieces(spec, len(Y), spec.n_features, out.itemsize, True, limits())
    for piece in pieces:
        first, width, plan, _ = piece
        part = out if len(pieces) == 1 else out[:, first : first + width]
        filters, signs = _filters(spec, piece, 0, out.dtype)
        if isinstance(plan, Fused):
            fused_fft.circulant_adjoint(spec, plan, Y, filters, signs, part)
        else:
            _adjoint_by_cufft(spec, plan, Y, first, filters, part)
    return piece.is_kept and isinstance(plan, Fused)


def _filters(spec: HashSpec, piece: Piece, offset: int, dtype: DType) -> tuple[Array, Array]:
    """The spectrum of each Toeplitz block over its size, as real pairs, and the piece's flips."""
    plan, first = piece.plan, offset + piece.first
    layout, blocks = plan.layout if isinstance(plan, Fused) else None, plan.blocks

    def build() -> tuple[Array, Array]:
        n_bins = layout.n_bins if layout else blocks.size // 2 + 1
        filters = cupy.empty((blocks.count_for(piece.width), 2 * n_bins), dtype)
        step = max(1, _TAPS_AT_ONCE // blocks.size)
        for start in range(0, len(filters), step):
            some = filters[start : start + step]
            places = tap_places(cupy, spec, blocks, first + start * blocks.step, len(some))
            signs = random_signs(spec.seed, Purpose.CIRCULANT, places)
            taps = signs.astype(dtype, copy=False).reshape(len(some), -1)
            if layout:
                fused_fft.transform_taps(spec, layout, taps, some)
            else:
                cupy.divide(rfft(taps).view(dtype), blocks.size, out=some)
        return filters, flip_words(spec, first, piece.width, filters)

    key = (spec, first, piece.width, blocks, layout, dtype)
    return cached(key, build, large_tables()) if piece.is_kept else build()


def _apply_by_cufft(
    spec: HashSpec, plan: Batches, X: Array, offset: int, filters: Array, out: Array
) -> None:
    (size, step), n_rows, n_blocks = plan
    padded = scratch((n_blocks * n_rows, size), out.dtype)
    total = scratch((n_rows, size // 2 + 1), complex_dtype(out.dtype))
    for rows in _equal_spans(len(X), n_rows):
        for block in range(0, len(filters), n_blocks):
            first, some = block * step, filters[block : block + n_blocks]
            flip_into_blocks(
                spec, X[rows, first : first + n_blocks * step], offset + first, step, padded
            )
            _multiply("sum_filtered", rfft(padded), some, total, is_first=block == 0)
        hash_rows(spec, irfft(total, size), out[rows])


def _adjoint_by_cufft(
    spec: HashSpec, plan: Batches, Y: Array, offset: int, filters: Array, out: Array
) -> None:
    (size, step), n_rows, n_blocks = plan
    padded = cupy.empty((n_rows, size), out.dtype)
    spectra = cupy.empty((n_blocks * n_rows, size // 2 + 1), complex_dtype(out.dtype))
    for rows in _equal_spans(len(Y), n_rows):
        spread_rows(spec, Y[rows], padded)
        total = rfft(padded)
        for block in range(0, len(filters), n_blocks):
            first = block * step
            _multiply("spread_filtered", spectra, filters[block : block + n_blocks], total)
            target = out[rows, first : first + n_blocks * step]
            flip_from_blocks(spec, irfft(spectra, size), offset + first, step, target)


def _equal_spans(count: int, size: int) -> list[slice]:
    """The last one overlaps its neighbour rather than need a cuFFT plan of its own."""
    return [slice(start, start + size) for start in (*range(0, count - size, size), count - size)]


def _multiply(name: str, spectra: Array, filters: Array, total: Array, **more: bool) -> None:
    kernel("circulant.cu", name, filters)(
        ceil_div(total.size, THREADS),
        THREADS,
        spectra=spectra,
        filters=filters,
        n_blocks=len(filters),
        n_bins=total.shape[1],
        count=total.size,
        total=total,
        **more,
    )
