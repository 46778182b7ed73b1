"""Sparse kernels whose lanes run across rows, and which need no more than the table of entries.

``work`` holds a tile of one block of columns, then a tile of the m outputs. Its last axis is the
lanes: 8, or a multiple of 16.
"""

from typing import Any

from numba.core import cgutils

from gpusketch.arrays import Array

from . import lookahead, tiles
from . import vector as v
from .blocks import store_block
from .compiler import Pointer, inlined, kernel
from .entries import Stream, Table, block_at, place_of
from .vector import LANES

_AHEAD = 512  # Columns prefetched as one run of each row; a multiple of every block.
_AHEAD_BYTES = 8192  # The same for packed columns.


def _adder(count: int) -> Any:
    @v.operation(v.nothing)
    def add_four(
        e: v.Emitter, sums: Any, lanes: Any, rows: Any, weights: Any, d: Any, tile: Any
    ) -> None:
        """Add ``count`` lanes of four columns to the sums."""
        b = e.builder
        values = [e.load(tile, b.mul(lanes, lanes.type(k)), count) for k in range(4)]
        with cgutils.for_range(b, d) as loop:
            for k, value in enumerate(values):
                place = b.add(b.mul(loop.index, d.type(LANES)), d.type(k))
                target = b.mul(b.zext(b.load(b.gep(rows, [place])), lanes.type), lanes)
                weight = e.splat(b.fpext(b.load(b.gep(weights, [place])), sums.type.pointee))
                weight = e.shuffle(weight, weight, [0] * count)
                e.store(sums, target, e.fma(value, weight, e.load(sums, target, count)))

    return add_four


_add_narrow, _add_wide = _adder(tiles.STRIP), _adder(LANES)


@kernel
def scatter(
    X: Array, first: int, stream: Stream | None, table: Table, scale: float, work: Array, out: Array
) -> None:
    """Sketch packed rows, which start with feature ``first``."""
    (n_rows, width), m, d, block = X.shape, out.shape[1], table.nnz, table.block
    tile, lanes = v.pointer(work), work.shape[1]
    sums, lead = v.advance(tile, block * lanes), first % block
    pace = lookahead.STEP * 4 * lanes // (tiles.STRIP * v.items_a_line(v.pointer(X)))
    for row in range(0, n_rows, lanes):
        source = tiles.rows_of(X, row, lanes)
        tiles.clear(sums, m * lanes)
        ahead, due = lookahead.over(source, 0, 0, width), 0
        for j in range(-lead, width, block):
            if (j + lead) % _AHEAD == 0:
                ahead = lookahead.over(source, j + _AHEAD, _AHEAD, width)
            start, stop = max(0, -j), min(block, width - j)
            if stop - start < block:
                tiles.clear(tile, block * lanes)
            tiles.fill(source, j + start, stop - start, v.advance(tile, start * lanes), lanes)
            rows, weights = block_at(stream, table, first + j)
            for k in range(start & -4, stop, 4):
                ahead, due = lookahead.pay(ahead, due + pace)
                r, w = v.advance(rows, place_of(k, d)), v.advance(weights, place_of(k, d))
                if lanes == tiles.STRIP:
                    _add_narrow(sums, lanes, r, w, d, v.advance(tile, k * lanes))
                for lane in range(0, lanes & -LANES, LANES):
                    _add_wide(
                        v.advance(sums, lane), lanes, r, w, d, v.advance(tile, k * lanes + lane)
                    )
        tiles.drain(sums, lanes, m, scale, tiles.rows_of(out, row, lanes), 0)


@kernel
def scatter_columns(
    X: Array, first: int, stream: Stream | None, table: Table, scale: float, work: Array, out: Array
) -> None:
    """As `scatter` for packed columns, which are vectors already; ``work`` holds the sums alone."""
    (n_rows, width), m, d, block = X.shape, out.shape[1], table.nnz, table.block
    sums, lanes = v.pointer(work), work.shape[1]
    for row in range(0, n_rows, lanes):
        x, _, step, count = tiles.rows_of(X, row, lanes)
        distance = (_AHEAD_BYTES // (max(count, LANES) * X.itemsize) + 1) * step
        tiles.clear(sums, m * lanes)
        for j in range(-(first % block), width, block):
            rows, weights = block_at(stream, table, first + j)
            for k in range(max(0, -j), min(block, width - j)):
                column = v.advance(x, (j + k) * step)
                for slot in range(d):
                    place = place_of(k, d) + slot * LANES
                    target = v.advance(sums, rows[place] * lanes)
                    _add_run(column, count, weights[place], target, distance if slot == 0 else 0)
        tiles.drain(sums, lanes, m, scale, tiles.rows_of(out, row, lanes), 0)


@inlined
def _add_run(x: Pointer, count: int, weight: float, y: Pointer, distance: int) -> None:
    """y += weight x, while the numbers ``distance`` further on are prefetched."""
    whole = count & -LANES
    for k in range(0, whole, LANES):
        v.prefetch(x, distance + k)
        v.store(y, k, v.fma(v.load(x, k), weight, v.load(y, k)))
    v.prefetch(x, distance + count - 1)
    if whole < count:
        rest = v.load_masked(x, whole, v.lanes_between(0, count - whole))
        v.store(y, whole, v.fma(rest, weight, v.load(y, whole)))


@kernel
def gather(
    Y: Array, first: int, stream: Stream | None, table: Table, scale: float, work: Array, out: Array
) -> None:
    """The adjoint, for the features from ``first``, which starts a block, on; 16 k lanes."""
    (n_rows, width), m, d, block = out.shape, Y.shape[1], table.nnz, table.block
    tile, lanes = v.pointer(work), work.shape[1]
    turned = v.advance(tile, block * lanes)
    for row in range(0, n_rows, lanes):
        tiles.fill(tiles.rows_of(Y, row, lanes), 0, m, turned, lanes)
        target = tiles.rows_of(out, row, lanes)
        for j in range(0, width, block):
            (rows, weights), count = block_at(stream, table, first + j), min(block, width - j)
            for column in range(0, count, 4):
                r, w = v.advance(rows, place_of(column, d)), v.advance(weights, place_of(column, d))
                for lane in range(0, lanes, LANES):
                    a = b = c = e = v.like(tile, 0.0)
                    for k in range(0, d * LANES, LANES):
                        a = v.fma(v.load(turned, r[k] * lanes + lane), w[k], a)
                        b = v.fma(v.load(turned, r[k + 1] * lanes + lane), w[k + 1], b)
                        c = v.fma(v.load(turned, r[k + 2] * lanes + lane), w[k + 2], c)
                        e = v.fma(v.load(turned, r[k + 3] * lanes + lane), w[k + 3], e)
                    store_block(v.advance(tile, column * lanes + lane), lanes, (a, b, c, e))
            tiles.drain(tile, lanes, count, scale, target, j)
