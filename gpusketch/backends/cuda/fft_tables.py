"""The tables of the fused FFT kernels, built on the host. kernels/fft.cuh defines their terms."""

import functools
from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array, DType, complex_dtype
from gpusketch.backends.fft_lengths import pass_twiddles, scrambled, unit_roots

from .plans.device import WARP, ceil_div
from .plans.fourier import Layout

_INDEX_BITS = 26
_INDEX_MASK = np.uint32((1 << _INDEX_BITS) - 1)


class Fft(NamedTuple):
    passes: Array
    twiddles: Array
    pairs: Array
    join_twiddles: Array
    n_passes: int
    n_pairs: int
    join_radix: int
    row_slots: int
    pad_shift: int
    gap_reciprocal: int


class Buckets(NamedTuple):
    links: Array
    n_buckets: int
    n_quads: int


class Spreading(NamedTuple):
    runs: Array
    links: Array
    n_runs: int


def fft(layout: Layout, dtype: DType) -> Fft:
    passes, twiddles, n_twiddles = [], [np.empty(0, complex)], 0
    stride = layout.length // layout.join_radix
    for radix in layout.radices:
        stride //= radix
        slots = stride * layout.strands
        passes.append((radix, slots, ceil_div(1 << 31, slots), n_twiddles if stride > 1 else -1))
        factors = pass_twiddles(radix, stride).repeat(layout.strands, axis=0)
        by_warp = np.pad(factors, ((0, -slots % WARP), (0, 0))).reshape(-1, WARP, radix - 1)
        twiddles.append(by_warp.transpose(0, 2, 1).ravel())
        n_twiddles += by_warp.size
    frequencies, here, there = _pairs(layout)
    r = layout.join_radix
    join_twiddles = unit_roots(np.outer(np.arange(1, r), frequencies), layout.length)
    return Fft(
        cupy.asarray(np.array(passes, np.int64).astype(np.uint32)),
        cupy.asarray(np.concatenate(twiddles).astype(complex_dtype(dtype))),
        cupy.asarray((here | there << 16).astype(np.uint32)),
        cupy.asarray(join_twiddles.astype(complex_dtype(dtype))),
        len(passes),
        len(frequencies),
        r,
        layout.row_slots,
        layout.pad_shift,
        ceil_div(1 << 32, r + 1) if r % 2 else 0,
    )


def _padded(layout: Layout, slots: Array) -> Array:
    padded: Array = slots + (slots >> layout.pad_shift)
    return padded


@functools.lru_cache(8)
def _pairs(layout: Layout) -> tuple[Array, Array, Array]:
    """One frequency k of the strands from each pair, and the first slots of k and of -k."""
    slots = _padded(layout, layout.strands * scrambled(layout.radices))
    order = np.argsort(slots)
    frequencies = order[slots[order] <= slots[-order]]
    return frequencies, slots[frequencies], slots[-frequencies]


def filter_order(layout: Layout) -> Array:
    """The frequencies of a filter, in the order in which the kernels read them."""
    starts = np.arange(0, layout.length, layout.length // layout.join_radix)
    order: Array = (starts[:, None] + _pairs(layout)[0]).ravel()
    return order


def frequency_links(layout: Layout, rows: Array, signs: Array) -> Array:
    """Links that take these signed frequencies out of a row's spectrum."""
    n, (_, here, there) = layout.length, _pairs(layout)
    slots = np.full(n, -1)
    for q, frequencies in enumerate(filter_order(layout).reshape(layout.join_radix, -1)):
        if q < layout.strands:
            slots[frequencies] = here + q
        else:
            slots[frequencies] = np.where(here == there, -1, there + q - layout.strands)
    is_mirrored, is_zero, is_middle = slots[rows] < 0, rows == 0, 2 * rows == n
    kept = np.where(is_middle, 0, np.where(is_mirrored, n - rows, rows))
    imaginary_signs = np.where(is_mirrored, -signs, signs) * ~(is_zero | is_middle)
    return _links(slots[kept], signs * ~is_middle, imaginary_signs, signs * is_middle)


def feature_links(layout: Layout, rows: Array, signs: Array) -> Array:
    """Links that take these signed entries out of a row that is not transformed."""
    places = rows + rows // layout.join_radix * (layout.join_radix % 2)
    is_odd = places % 2 == 1
    return _links(_padded(layout, places // 2), signs * ~is_odd, 0 * signs, signs * is_odd)


def _links(slots: Array, re_to_re: Array, im_to_im: Array, im_to_re: Array) -> Array:
    words = np.zeros(slots.shape, np.int64)
    for signs in (re_to_re, im_to_im, im_to_re):
        words = words << 2 | signs.astype(np.int64) & 3  # 1 and -1 become 01 and 11.
    links: Array = (words << _INDEX_BITS | slots).astype(np.uint32)
    return links


def buckets(links: Array) -> Buckets:
    """From links of shape (n_buckets, bucket_size). Those that pad a quad have no weight."""
    quads = np.pad(links, ((0, 0), (0, -links.shape[1] % 4))).reshape(len(links), -1, 4)
    return Buckets(cupy.asarray(quads.transpose(1, 0, 2).copy()), *quads.shape[:2])


def spreading(layout: Layout, links: Array, outputs_a_bucket: int) -> Spreading:
    """The transpose of `buckets`: the links of every slot, which point to columns of the input."""
    targets = (links & _INDEX_MASK).ravel()
    columns = outputs_a_bucket * np.arange(len(links), dtype=np.uint32)
    order = np.argsort(targets, kind="stable")
    by_slot = (links & ~_INDEX_MASK | columns[:, None]).ravel()[order]
    slots = _padded(layout, np.arange(layout.row_slots))
    counts = np.bincount(targets, minlength=slots[-1] + 1)
    slots = slots[np.argsort(-counts[slots], kind="stable")]
    slots = np.pad(slots, (0, -len(slots) % 4), "edge").reshape(-1, 4)
    lengths = counts[slots[:, 0]]
    ends = np.cumsum(lengths)
    owners = slots.repeat(lengths, axis=0)
    depths = (np.arange(len(owners)) - (ends - lengths).repeat(lengths))[:, None]
    places = (np.cumsum(counts) - counts)[owners] + depths
    quads = np.where(depths < counts[owners], by_slot.take(places, mode="clip"), np.uint32(0))
    runs = np.column_stack([ends - lengths, ends, slots[:, ::2] | slots[:, 1::2] << 16])
    return Spreading(cupy.asarray(runs.astype(np.uint32)), cupy.asarray(quads), len(runs))
