"""Sparse kernels whose lanes run across 16 rows, so that one entry is one multiply-add.

``work`` is aligned scratch: a 16 x 16 tile, then 16 numbers for each of the m outputs.
"""

import numpy as np

from gpusketch._arrays import Array

from . import vector as v
from .blocks import load16, scale_block, store_block, transpose
from .compiler import Lanes, Pointer, inlined, kernel, pitch
from .vector import LANES

_TILE = LANES * LANES
_AHEAD = 512  # Columns; a multiple of the tile, which is what one step prefetches.


@kernel
def scatter(
    X: Array, rows: Array, weights: Array, d: int, skip: int, work: Array, stride: int,
    is_first: bool, is_last: bool, scale: float, out: Array,
) -> None:  # fmt: skip
    """Add the columns of X, the first of which is column ``skip`` of the table, to the sums."""
    (n_rows, width), m, x_pitch, tile = X.shape, out.shape[1], pitch(X), v.pointer(work)
    for row in range(0, n_rows, LANES):
        x, count = v.advance(v.pointer(X), row * x_pitch), min(LANES, n_rows - row)
        sums = v.advance(tile, _TILE + row // LANES * stride)
        if is_first:
            for i in range(-(-m // LANES) * LANES):
                v.store(sums, i * LANES, v.like(sums, 0.0))

        # Columns go in fours, as numbered by the table. That fixes the order of the additions,
        # yet leaves room to start the loads on a cache line.
        lead = (np.int64(X.ctypes.data) // X.itemsize + row * x_pitch) % LANES
        if (lead - skip) % 4 or width <= _AHEAD:
            lead = skip % 4
        upcoming, done = x, _AHEAD
        for j in range(-lead, width, LANES):
            # Whole runs of one row at a time, which memory serves faster than 16 streams.
            if (j + lead) % _AHEAD == 0:
                upcoming = v.advance(x, j + _AHEAD if j + _AHEAD < width else LANES * x_pitch)
                done = 0
            elif done == _AHEAD:
                upcoming, done = v.advance(upcoming, x_pitch), 0
            block = _load_turned(v.advance(x, j), x_pitch, count, -j, width - j, tile)
            table = v.pointer(rows), v.pointer(weights), d
            ahead = v.advance(upcoming, done)
            if j > -4:
                _add_four(sums, table, skip + j, block[0:4], ahead)
            if -8 < j < width - 4:
                _add_four(sums, table, skip + j + 4, block[4:8], v.advance(ahead, 4 * LANES))
            if -12 < j < width - 8:
                _add_four(sums, table, skip + j + 8, block[8:12], v.advance(ahead, 8 * LANES))
            if j < width - 12:
                _add_four(sums, table, skip + j + 12, block[12:16], v.advance(ahead, 12 * LANES))
            done += _TILE

        if is_last:
            y = v.advance(v.pointer(out), row * pitch(out))
            for i in range(0, m, LANES):
                block = scale_block(load16(v.advance(sums, i * LANES), LANES), scale)
                _store_turned(v.advance(y, i), pitch(out), count, m - i, block, tile)


@inlined
def _add_four(
    sums: Pointer, table: tuple[Pointer, Pointer, int], column: int, four: Lanes, upcoming: Pointer
) -> None:
    start = (column >> 4) * LANES * table[2] + (column & 15)
    rows, weights = v.advance(table[0], start), v.advance(table[1], start)
    for line in range(0, 4 * LANES, v.items_a_line(upcoming)):
        v.prefetch(upcoming, line)
    for k in range(0, table[2] * LANES, LANES):
        a, b, c, e = rows[k] * LANES, rows[k + 1] * LANES, rows[k + 2] * LANES, rows[k + 3] * LANES
        v.store(sums, a, v.fma(four[0], weights[k], v.load(sums, a)))
        v.store(sums, b, v.fma(four[1], weights[k + 1], v.load(sums, b)))
        v.store(sums, c, v.fma(four[2], weights[k + 2], v.load(sums, c)))
        v.store(sums, e, v.fma(four[3], weights[k + 3], v.load(sums, e)))


@kernel
def gather(
    Y: Array, rows: Array, weights: Array, d: int, skip: int, scale: float, work: Array, out: Array
) -> None:
    """The adjoint, for the table's columns from ``skip``, a multiple of 16, on."""
    (n_rows, width), m, tile = out.shape, Y.shape[1], v.pointer(work)
    turned = v.advance(tile, _TILE)
    for row in range(0, n_rows, LANES):
        y, count = v.advance(v.pointer(Y), row * pitch(Y)), min(LANES, n_rows - row)
        for i in range(0, m, LANES):
            block = _load_turned(v.advance(y, i), pitch(Y), count, 0, m - i, tile)
            store_block(v.advance(turned, i * LANES), LANES, scale_block(block, scale))
        for j in range(0, width, LANES):
            for lane in range(0, LANES, 4):
                start = (skip + j) * d + lane
                r, w = v.advance(v.pointer(rows), start), v.advance(v.pointer(weights), start)
                a = b = c = e = v.like(tile, 0.0)
                for k in range(0, d * LANES, LANES):
                    a = v.fma(v.load(turned, r[k] * LANES), w[k], a)
                    b = v.fma(v.load(turned, r[k + 1] * LANES), w[k + 1], b)
                    c = v.fma(v.load(turned, r[k + 2] * LANES), w[k + 2], c)
                    e = v.fma(v.load(turned, r[k + 3] * LANES), w[k + 3], e)
                store_block(v.advance(tile, lane * LANES), LANES, (a, b, c, e))
            x = v.advance(v.pointer(out), row * pitch(out) + j)
            _store_turned(x, pitch(out), count, width - j, load16(tile, LANES), tile)


@inlined
def _load_turned(
    x: Pointer, x_pitch: int, count: int, start: int, stop: int, tile: Pointer
) -> Lanes:
    """The columns of a 16 x 16 block, with zeros outside ``count`` rows and [start, stop)."""
    if count < LANES or start > 0 or stop < LANES:
        for row in range(LANES):
            inside = v.lanes_between(start, stop if row < count else 0)
            v.store(tile, row * LANES, v.load_masked(x, row * x_pitch, inside))
        x, x_pitch = tile, LANES
    return transpose(load16(x, x_pitch))


@inlined
def _store_turned(
    y: Pointer, y_pitch: int, count: int, stop: int, block: Lanes, tile: Pointer
) -> None:
    """Store vectors as the columns of a block, within ``count`` rows and ``stop`` columns."""
    is_whole = count == LANES and stop >= LANES
    store_block(y if is_whole else tile, y_pitch if is_whole else LANES, transpose(block))
    if not is_whole:
        for row in range(count):
            v.store_masked(y, row * y_pitch, v.load(tile, row * LANES), v.lanes_between(0, stop))
