"""The lists that sparse_tiled.cu walks, which lists.cu packs."""

from typing import Any, NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import SparseSpec, Weights

from .arrays import cached_batch
from .launch import kernel, limits
from .plans.device import THREADS, WARP, ceil_div
from .plans.tiled import ROUND, Layout, list_bytes
from .random import entries_from

_SEGMENT_TILES = 128  # Emptying the ring this rarely costs little padding.
_SHORT_SEGMENT_TILES = 16  # Lists too long to keep are packed often, so by more warps.


class Lists(NamedTuple):
    """The struct of lists.cuh."""

    bounds: Array | None = None
    entries: Array | None = None
    weights: Array | None = None


class _Queues(NamedTuple):
    """The struct of lists.cu."""

    nnz: int
    n_walkers: int
    n_tiles: int
    segment_tiles: int


def lists_for(spec: SparseSpec, layout: Layout, first: int, width: int) -> Lists:
    """The lists of ``width`` columns from ``first`` on."""
    columns, n_bytes = (spec, layout, first, width), list_bytes(spec, layout)
    segment_tiles = _SEGMENT_TILES if limits().can_keep(n_bytes) else _SHORT_SEGMENT_TILES
    return cached_batch(columns, lambda: _pack(*columns, segment_tiles), n_bytes)


def _pack(spec: SparseSpec, layout: Layout, first: int, width: int, segment_tiles: int) -> Lists:
    rows, weights = entries_from(spec, first, width)
    n_walkers = layout.n_groups * layout.threads // WARP * layout.n_sets
    queues = _Queues(spec.nnz, n_walkers, ceil_div(width, layout.tile_width), segment_tiles)
    blocks = ceil_div(queues.n_tiles, segment_tiles) * n_walkers
    flags = (f"PIECES={layout.pieces}",)
    given: dict[str, Any] = {"layout": layout, "queues": queues}

    numbers = cupy.empty(rows.size, np.int32)
    find = kernel("lists.cu", "find_queues", flags=flags)
    find(
        ceil_div(rows.size, THREADS),
        THREADS,
        rows=rows,
        n_entries=rows.size,
        numbers=numbers,
        **given,
    )
    order = cupy.argsort(numbers, kind="stable")
    starts = cupy.searchsorted(
        numbers[order], cupy.arange(blocks * WARP * ROUND + 1, dtype=np.int32)
    )

    def run(lengths: Array | None, lists: Lists) -> None:
        kernel("lists.cu", "pack_lists", flags=flags)(
            blocks,
            WARP,
            order=order,
            starts=starts,
            weights=weights,
            lengths=lengths,
            lists=lists,
            **given,
        )

    lengths = cupy.zeros(1 + n_walkers * queues.n_tiles, np.int32)
    run(lengths[1:], Lists())
    bounds = cupy.cumsum(lengths, dtype=np.int32)
    shape, is_weighted = (int(bounds[-1]), WARP, ROUND), spec.weights == Weights.GAUSSIAN
    lists = Lists(
        bounds, cupy.empty(shape, np.uint16), cupy.empty(shape, np.float32) if is_weighted else None
    )
    run(None, lists)
    return lists
