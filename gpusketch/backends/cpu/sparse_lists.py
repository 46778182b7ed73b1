"""The sparse kernel for large batches: each output walks a list of columns, summing in registers.

A column of the tile is two cache lines. An entry then costs loads and no store, which is quicker
than scattering once the lists have been built.
"""

from typing import Any

import numpy as np
from numba.core import cgutils

from gpusketch.arrays import Array

from . import lookahead, tiles
from . import vector as v
from .compiler import Pointer, Pointers, inlined, kernel, pitch
from .entries import RUN, Stream, Table, generate
from .lists import COLUMN_BYTES, PAIRS_AHEAD, Lists, of_tile, pack_tile
from .lookahead import Lookahead
from .tiles import Rows
from .vector import LANES

_ITEMS_AHEAD = 1024


@v.operation(v.nothing)
def _add_pair(
    e: v.Emitter, sums: Any, outputs: Any, tile: Any, columns: Any, weights: Any, length: Any
) -> None:
    b, integer, size = e.builder, cgutils.intp_t, e.types[0].dtype.bitwidth // 8

    def places(offsets: Any, k: Any) -> list[Any]:
        start = b.mul(b.zext(b.load(b.gep(offsets, [k])), integer), integer(8 // size))
        return [b.add(start, integer(lane)) for lane in range(0, COLUMN_BYTES // size, LANES)]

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


@inlined
def _add_tile(
    lists: Pointers, number: int, tile: Pointer, sums: Pointer, ahead: Lookahead | None
) -> None:
    """Add a tile to the sums, while its successor is fetched."""
    outputs, lengths, columns, weights = of_tile(lists, number)
    line, due = v.items_a_line(sums), 0
    if ahead is not None:
        fetching, pace = ahead, 2 * ahead.debt * lookahead.STEP // (lists.width * lists.nnz)
    for pair in range(lists.n_pairs):
        count = lengths[pair]
        _add_pair(sums, v.advance(outputs, 2 * pair), tile, columns, weights, count)
        columns, weights = v.advance(columns, 2 * count), v.advance(weights, 2 * count)
        for member in range(2):
            place = np.int64(outputs[2 * (pair + PAIRS_AHEAD) + member]) * (line // 8)
            v.prefetch_near(sums, place)
            v.prefetch_near(sums, place + line)
        if ahead is not None:
            fetching, due = lookahead.pay(fetching, due + count * pace)


@kernel
def apply(X: Array, origin: int, lists: Lists, scale: float, work: Array, out: Array) -> None:
    """For packed rows. ``work`` is (columns, lanes): the tile, its column of zeros, the sums.

    X starts with column ``origin`` of the lists.
    """
    (n_rows, width), m, n_sums = X.shape, out.shape[1], 2 * lists.n_pairs
    tile, lanes, step = v.pointer(work), work.shape[1], lists.width
    zeros, sums = v.advance(tile, step * lanes), v.advance(tile, (step + 1) * lanes)
    for row in range(0, n_rows, lanes):
        rows = tiles.rows_of(X, row, lanes)
        tiles.clear(zeros, (1 + n_sums) * lanes)
        for first in range(0, width, step):
            tiles.fill(rows, first, min(step, width - first), tile, lanes)
            ahead = lookahead.over(rows, first + step, step, width)
            _add_tile(v.pointers(lists), (origin + first) // step, tile, sums, ahead)
        tiles.drain(sums, lanes, m, scale, tiles.rows_of(out, row, lanes), 0)


@kernel
def apply_columns(
    X: Array,
    origin: int,
    stream: Stream | None,
    table: Table,
    lists: Lists,
    scale: float,
    work: Array,
    out: Array,
) -> None:
    """For packed columns. ``work`` is (strips, columns, lanes), with a strip as in `apply`.

    Memory serves one strip at a third of its speed, so many strips are filled together.
    X starts with column ``origin`` of the lists or, given a stream, of the matrix. Each tile's
    entries are then generated in ``table``, and packed as the first tile of the lists.
    """
    (n_rows, width), m, n_sums = X.shape, out.shape[1], 2 * lists.n_pairs
    tile, size, lanes, step = v.pointer(work), pitch(work), work.shape[2], lists.width
    zeros, sums = v.advance(tile, step * lanes), v.advance(tile, (step + 1) * lanes)
    for row in range(0, n_rows, len(work) * lanes):
        rows = tiles.rows_of(X, row, len(work) * lanes)
        n_strips = -(-rows.n_rows // lanes)
        for k in range(0, n_strips * size, size):
            tiles.clear(v.advance(zeros, k), (1 + n_sums) * lanes)
        for first in range(0, width, step):
            count, number = min(step, width - first), (origin + first) // step
            if stream is not None:
                number, lead = 0, (origin + first) % RUN
                n_drawn = (lead + count + RUN - 1) & -RUN
                generate(
                    v.pointers(stream), None, origin + first - lead, n_drawn, v.pointers(table)
                )
                pack_tile(v.pointers(table), lead, lead + count, v.pointers(lists), 0)
            _fill_strips(rows, first, count, tile, size)
            for k in range(0, n_strips * size, size):
                _add_tile(v.pointers(lists), number, v.advance(tile, k), v.advance(sums, k), None)
        for strip in range(n_strips):
            target = tiles.rows_of(out, row + strip * lanes, lanes)
            tiles.drain(v.advance(sums, strip * size), lanes, m, scale, target, 0)


@inlined
def _fill_strips(rows: Rows, first: int, width: int, tile: Pointer, size: int) -> None:
    """Deal packed columns out to tiles that lie ``size`` apart."""
    x, _, step, count = rows
    lanes, distance = 2 * v.items_a_line(tile), (_ITEMS_AHEAD // count + 1) * step
    for j in range(width):
        column, target = v.advance(x, (first + j) * step), v.advance(tile, j * lanes)
        for start in range(0, count, lanes):
            for lane in range(0, lanes, LANES):
                k = start + lane
                v.prefetch_near(column, distance + k)
                if k + LANES <= count:
                    v.store(target, lane, v.load(column, k))
                else:
                    v.store(target, lane, v.load_masked(column, k, v.lanes_between(0, count - k)))
            target = v.advance(target, size)
        v.prefetch_near(column, distance + count - 1)
