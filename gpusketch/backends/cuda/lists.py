"""The lists that sparse_tiled.cu walks, which lists.cu packs."""

from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import SparseSpec, Weights

from .launch import THREADS, WARP, ceil_div, kernel, limits, power_of_two
from .random import entries_from

COLUMN_BYTES = 64
"""A column of a panel: 16 rows of float32, or 8 of float64."""


class Layout(NamedTuple):
    """How blocks divide the columns and the outputs. A thread holds two sums."""

    threads: int
    tile_width: int
    n_components: int
    n_groups: int
    """Blocks that are needed to hold every output."""
    n_sharers: int
    """Sums for each output."""


class Lists(NamedTuple):
    bounds: Array
    """The first step of each list, by (tile, group, warp, sum), and then the end of the last."""
    entries: Array
    """uint16 of shape (steps, 32, 2): a position in the panel, below a sign."""
    weights: Array
    """float32 of the same shape, or None where signs are enough."""


def layout_for(m: int, width: int) -> Layout:
    """Small blocks where they hold every output: several then overlap on a multiprocessor."""
    n_sums = power_of_two(max(m, min(width, 256)), 2 * WARP, 1024)
    room = limits().shared_bytes // COLUMN_BYTES - 2
    tile_width = min(n_sums, room // WARP * WARP)
    return Layout(n_sums // 2, tile_width, m, ceil_div(m, n_sums), max(1, n_sums // m))


def pack(spec: SparseSpec, layout: Layout, first: int, width: int) -> Lists:
    """The lists of ``width`` columns from ``first`` on."""
    rows, weights = entries_from(spec, first, width)
    n_sums, n_tiles = 2 * layout.threads * layout.n_groups, ceil_div(width, layout.tile_width)
    threads = min(THREADS, 2 * layout.threads)
    grid = n_sums // threads, n_tiles
    bitmap_bytes = 8 * ceil_div(layout.tile_width, 64) * threads

    lengths = cupy.zeros(1 + n_tiles * n_sums // WARP, np.int32)
    kernel("lists.cu", "measure_lists")(
        grid, threads, layout, rows, width, spec.nnz, lengths[1:], shared_bytes=bitmap_bytes
    )
    bounds = cupy.cumsum(lengths, dtype=np.int32)
    shape = int(bounds[-1]) + 1, WARP, 2  # A step is read even from an empty list.
    is_weighted = spec.weights == Weights.GAUSSIAN
    lists = Lists(
        bounds, cupy.zeros(shape, np.uint16), cupy.zeros(shape, np.float32) if is_weighted else None
    )
    kernel("lists.cu", "fill_lists")(
        grid, threads, layout, rows, weights, width, spec.nnz, *lists, shared_bytes=bitmap_bytes
    )
    return lists
