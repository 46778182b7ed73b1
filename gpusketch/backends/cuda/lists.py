"""The lists that sparse_tiled.cu walks, which lists.cu packs."""

from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import SparseSpec, Weights

from .launch import kernel
from .plans.device import THREADS, WARP, ceil_div
from .plans.sparse import Layout
from .random import entries_from


class Lists(NamedTuple):
    bounds: Array
    """The first step of each list, by (tile, group, warp, sum), and then the end of the last."""
    entries: Array
    """uint16 of shape (steps, 32, 2): a position in the panel, below a sign."""
    weights: Array | None
    """float32 of the same shape, or None where signs are enough."""


def pack(spec: SparseSpec, layout: Layout, first: int, width: int) -> Lists:
    """The lists of ``width`` columns from ``first`` on."""
    rows, weights = entries_from(spec, first, width)
    n_sums, n_tiles = 2 * layout.threads * layout.n_groups, ceil_div(width, layout.tile_width)
    threads = min(THREADS, 2 * layout.threads)
    grid = n_sums // threads, n_tiles
    bitmap_bytes = 8 * ceil_div(layout.tile_width, 64) * threads
    columns = {"layout": layout, "rows": rows, "width": width, "nnz": spec.nnz}

    lengths = cupy.zeros(1 + n_tiles * n_sums // WARP, np.int32)
    kernel("lists.cu", "measure_lists")(grid, threads, bitmap_bytes, lengths=lengths[1:], **columns)
    bounds = cupy.cumsum(lengths, dtype=np.int32)
    shape = int(bounds[-1]) + 1, WARP, 2  # A step is read even from an empty list.
    is_weighted = spec.weights == Weights.GAUSSIAN
    lists = Lists(
        bounds, cupy.zeros(shape, np.uint16), cupy.zeros(shape, np.float32) if is_weighted else None
    )
    kernel("lists.cu", "fill_lists")(
        grid, threads, bitmap_bytes, weights=weights, lists=lists, **columns
    )
    return lists
