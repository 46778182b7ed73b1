"""The sparse kernel for large batches: each output walks a list of columns, summing in registers.

A column of the tile is two cache lines. An entry then costs loads and no store, which is quicker
than scattering once the lists have been built.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils

from gpusketch.arrays import Array, DType

from . import tiles
from . import vector as v
from .compiler import Pointer, inlined, kernel
from .entries import Table, place_of
from .vector import CACHE_LINE, LANES

_COLUMN_BYTES = 2 * CACHE_LINE
_UNIT = _COLUMN_BYTES // 8  # Offsets count 8 bytes, which an address can scale at no cost.


class Lists(NamedTuple):
    """Outputs are summed in pairs, which hides the latency of the additions."""

    outputs: Array
    """By tile, pair and member. Sorted by length, so that loops end where they are expected to."""
    lengths: Array
    """By tile and pair."""
    columns: Array
    """By tile, pair, step and member. The column after the tile holds zeros, and pads a list."""
    weights: Array


def n_lanes(dtype: DType) -> int:
    return _COLUMN_BYTES // dtype.itemsize


def pack(table: Table, m: int, columns: range) -> Lists:
    """The lists of a kept table's columns, in tiles of ``columns.step``."""
    m, n_tiles, step = m + m % 2, len(columns), columns.step
    cells = n_tiles, step * (table.nnz + 1)  # Sorted pairs need one list of padding at most.
    lists = Lists(
        np.empty((n_tiles, m), np.uint32),
        np.empty((n_tiles, m // 2), np.uint32),
        np.full(cells, step * _UNIT, np.uint32),
        np.zeros(cells, np.float32),
    )
    _pack(table, columns.start, columns.stop, np.empty(m, int), np.empty(step + 1, int), lists)
    return lists


@inlined
def _of_tile(lists: Lists, tile: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    (outputs, lengths, columns, weights), n_cells = v.pointers(lists), lists.columns.shape[1]
    n_pairs = lists.lengths.shape[1]
    outputs, lengths = v.advance(outputs, 2 * tile * n_pairs), v.advance(lengths, tile * n_pairs)
    return outputs, lengths, v.advance(columns, tile * n_cells), v.advance(weights, tile * n_cells)


@kernel
def _pack(table: Table, start: int, stop: int, counters: Array, ranks: Array, lists: Lists) -> None:
    """A counting sort of each tile's outputs by length, and of its entries by output."""
    (rows, weights, d, _), m, step = v.pointers(table), len(counters), len(ranks) - 1
    count, rank = v.pointer(counters), v.pointer(ranks)
    for first in range(start, stop, step):
        outputs, lengths, columns, sizes = _of_tile(lists, (first - start) // step)
        last, n_cells = min(first + step, stop), 0
        tiles.clear(count, m)
        tiles.clear(rank, step + 1)
        for j in range(first, last):
            for slot in range(d):
                count[rows[place_of(j, d) + slot * LANES]] += 1
        for i in range(m):
            rank[count[i]] += 1
        total = 0
        for length in range(step + 1):
            rank[length], total = total, total + rank[length]
        for i in range(m):
            outputs[rank[count[i]]] = i * _UNIT
            rank[count[i]] += 1
        for pair in range(m // 2):
            a, b = outputs[2 * pair] // _UNIT, outputs[2 * pair + 1] // _UNIT
            lengths[pair], count[a], count[b] = count[b], n_cells, n_cells + 1
            n_cells += 2 * lengths[pair]
        for j in range(first, last):
            for slot in range(d):
                k = place_of(j, d) + slot * LANES
                cell = count[rows[k]]
                columns[cell], sizes[cell], count[rows[k]] = (
                    (j - first) * _UNIT,
                    weights[k],
                    cell + 2,
                )


@v.operation(v.nothing)
def _add_pair(
    e: v.Emitter, sums: Any, outputs: Any, tile: Any, columns: Any, weights: Any, length: Any
) -> None:
    b, integer, size = e.builder, cgutils.intp_t, e.types[0].dtype.bitwidth // 8

    def places(offsets: Any, k: Any) -> list[Any]:
        start = b.mul(b.zext(b.load(b.gep(offsets, [k])), integer), integer(8 // size))
        return [b.add(start, integer(lane)) for lane in range(0, _COLUMN_BYTES // size, LANES)]

    targets = [places(outputs, integer(member)) for member in (0, 1)]
    totals = [[cgutils.alloca_once_value(b, e.load(sums, at)) for at in own] for own in targets]
    with cgutils.for_range(b, b.zext(length, integer)) as loop:
        for member, own in enumerate(totals):
            k = b.add(b.mul(loop.index, integer(2)), integer(member))
            weight = e.splat(b.fpext(b.load(b.gep(weights, [k])), sums.type.pointee))
            for place, total in zip(places(columns, k), own, strict=True):
                b.store(e.fma(e.load(tile, place), weight, b.load(total)), total)
    for place, total in zip([*targets[0], *targets[1]], [*totals[0], *totals[1]], strict=True):
        e.store(sums, place, b.load(total))


@kernel
def apply(X: Array, first_tile: int, lists: Lists, scale: float, work: Array, out: Array) -> None:
    """``work`` has the shape (columns, lanes): the tile, its column of zeros, then the sums."""
    (n_rows, width), m, n_pairs = X.shape, out.shape[1], lists.lengths.shape[1]
    tile, lanes, step = v.pointer(work), work.shape[1], len(work) - 2 * n_pairs - 1
    zeros, sums = v.advance(tile, step * lanes), v.advance(tile, (step + 1) * lanes)
    for row in range(0, n_rows, lanes):
        rows = tiles.rows_of(X, row, lanes)
        tiles.clear(zeros, (1 + 2 * n_pairs) * lanes)
        for first in range(0, width, step):
            tiles.fill(rows, first, min(step, width - first), tile, lanes)
            # Strips of packed columns share a few cache sets, and would evict each other.
            ahead = tiles.upcoming(rows, first + step, step, width)
            share = ahead.n_lines // n_pairs + 1 if rows.column_step == 1 else 0
            outputs, lengths, columns, weights = _of_tile(lists, first_tile + first // step)
            for pair in range(n_pairs):
                ahead, count = tiles.fetch(ahead, share), lengths[pair]
                _add_pair(sums, v.advance(outputs, 2 * pair), tile, columns, weights, count)
                columns, weights = v.advance(columns, 2 * count), v.advance(weights, 2 * count)
        tiles.drain(sums, lanes, m, scale, tiles.rows_of(out, row, lanes), 0)
