"""Turn a tile of sparse columns into a list of its entries for each output."""

from typing import NamedTuple

import numpy as np

from gpusketch.arrays import Array, DType

from . import tiles
from . import vector as v
from .compiler import Pointer, Pointers, inlined, kernel, shared
from .entries import Table, place_of
from .vector import CACHE_LINE, LANES

COLUMN_BYTES = 2 * CACHE_LINE
_UNIT = COLUMN_BYTES // 8  # Offsets count 8 bytes, which an address can scale at no cost.
WIDEST_TILE = (1 << 16) // _UNIT - LANES
"""A column's offset takes 16 bits."""
PAIRS_AHEAD = 2
"""Sums are met in no order that the hardware foresees, so a kernel fetches them this early."""


class Lists(NamedTuple):
    """Outputs are summed in pairs, which hides the latency of the additions."""

    outputs: Array
    """By tile, pair and member. Sorted by length, so that loops end where they are expected to."""
    lengths: Array
    """By tile and pair."""
    columns: Array
    """By tile, pair, step and member. The column after the tile holds zeros, and pads a list."""
    weights: Array
    counters: Array
    """Scratch for `pack_tile`."""
    n_pairs: int
    width: int
    """Columns in a tile."""
    nnz: int


def n_lanes(dtype: DType) -> int:
    return COLUMN_BYTES // dtype.itemsize


def empty(n_tiles: int, width: int, m: int, d: int) -> Lists:
    n_pairs, n_cells = -(-m // 2), n_tiles * width * (d + 1)
    return Lists(
        np.zeros(2 * (n_tiles * n_pairs + PAIRS_AHEAD), np.uint32),
        np.empty(n_tiles * n_pairs, np.uint32),
        np.empty(n_cells, np.uint16),
        np.empty(n_cells, np.float32),
        np.empty(2 * n_pairs + width + 1, np.int32),
        n_pairs,
        width,
        d,
    )


def pack(table: Table, m: int, columns: range) -> Lists:
    """The lists of a kept table's columns, in tiles of ``columns.step``."""
    lists = empty(len(columns), columns.step, m, table.nnz)
    _pack(table, columns.start, columns.stop, lists)
    return lists


@kernel
def _pack(table: Table, start: int, stop: int, lists: Lists) -> None:
    for first in range(start, stop, lists.width):
        last, tile = min(first + lists.width, stop), (first - start) // lists.width
        pack_tile(v.pointers(table), first, last, v.pointers(lists), tile)


@inlined
def of_tile(lists: Pointers, tile: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    pair = tile * lists.n_pairs
    cell = tile * lists.width * (lists.nnz + 1)  # Sorted pairs need one list of padding at most.
    outputs, lengths = v.advance(lists.outputs, 2 * pair), v.advance(lists.lengths, pair)
    return outputs, lengths, v.advance(lists.columns, cell), v.advance(lists.weights, cell)


@shared
def pack_tile(table: Pointers, first: int, last: int, lists: Pointers, tile: int) -> None:
    """A counting sort of the outputs by length, and of these columns' entries by output."""
    (rows, weights, d, _), m = table, 2 * lists.n_pairs
    count, rank = lists.counters, v.advance(lists.counters, m)
    outputs, lengths, columns, sizes = of_tile(lists, tile)
    tiles.clear(count, m + lists.width + 1)
    for j in range(first, last):
        for slot in range(d):
            count[rows[place_of(j, d) + slot * LANES]] += 1
    for i in range(m):
        rank[count[i]] += 1
    total = 0
    for length in range(lists.width + 1):
        rank[length], total = total, total + rank[length]
    for i in range(m):
        outputs[rank[count[i]]] = i * _UNIT
        rank[count[i]] += 1
    n_cells = 0
    for pair in range(lists.n_pairs):
        a, b = outputs[2 * pair] // _UNIT, outputs[2 * pair + 1] // _UNIT
        for cell in range(n_cells + 2 * count[a], n_cells + 2 * count[b], 2):
            columns[cell], sizes[cell] = lists.width * _UNIT, 0
        lengths[pair], count[a], count[b] = count[b], n_cells, n_cells + 1
        n_cells += 2 * lengths[pair]
    for j in range(first, last):
        for slot in range(d):
            k = place_of(j, d) + slot * LANES
            cell = count[rows[k]]
            columns[cell], sizes[cell] = (j - first) * _UNIT, weights[k]
            count[rows[k]] = cell + 2
