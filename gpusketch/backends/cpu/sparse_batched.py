"""Sparse kernels whose lanes run across 16 rows, so that one entry is one multiply-add.

``work`` is aligned scratch: a 16 x 16 tile, then 16 numbers for each of the m outputs.
"""

from typing import NamedTuple

import numpy as np

from gpusketch.arrays import Array

from . import vector as v
from .blocks import load16, scale_block, store_block
from .compiler import Lanes, Pointer, inlined, kernel, pitch
from .entries import Table
from .turning import load_turned, store_turned
from .vector import LANES

_TILE = LANES * LANES
_AHEAD = 512  # Columns; a multiple of the tile, which is what one step prefetches.


class Sums(NamedTuple):
    work: Array
    stride: int
    """From the sums of one group of rows to the next; 0 if the groups share them."""
    is_first: bool
    """Start from zero."""
    is_last: bool
    """Write the results."""


def group_size(m: int) -> int:
    """Numbers in the transposed results of 16 rows."""
    return -(-m // LANES) * LANES * LANES


@kernel
def scatter(X: Array, first: int, panel: Table, state: Sums, scale: float, out: Array) -> None:
    """Add the columns of X, which start with feature ``first``, to the sums."""
    rows, weights, d, skip = panel.rows, panel.weights, panel.nnz, first - panel.origin
    work, stride, is_first, is_last = state
    (n_rows, width), m, x_pitch, tile = X.shape, out.shape[1], pitch(X), v.pointer(work)
    step = X.strides[1] // X.itemsize if width > 1 else 1
    table, last = (v.pointer(rows), v.pointer(weights), d), _quad((skip + width - 1) & -4, d)
    for row in range(0, n_rows, LANES):
        x, count = v.advance(v.pointer(X), row * x_pitch), min(LANES, n_rows - row)
        sums = v.advance(tile, _TILE + row // LANES * stride)
        if is_first:
            for i in range(-(-m // LANES) * LANES):
                v.store(sums, i * LANES, v.like(sums, 0.0))

        # Columns go in fours, as numbered by the table. That fixes the order of the additions,
        # yet leaves room to start the loads on a cache line.
        lead = (int(np.int64(X.ctypes.data)) // X.itemsize + row * x_pitch) % LANES
        if (lead - skip) % 4 or width <= _AHEAD or step != 1:
            lead = skip % 4
        a, b = _quad(skip - lead, d), _quad(skip - lead + 4, d)
        c, e = _quad(skip - lead + 8, d), _quad(skip - lead + 12, d)
        upcoming, done = x, _AHEAD
        for j in range(-lead, width, LANES):
            # Whole runs of one row at a time, which memory serves faster than 16 streams.
            if (j + lead) & (_AHEAD - 1) == 0:
                upcoming = v.advance(x, j + _AHEAD if j + _AHEAD < width else LANES * x_pitch)
                done = 0
            elif done == _AHEAD:
                upcoming, done = v.advance(upcoming, x_pitch), 0
            if step == 1:
                block = load_turned(v.advance(x, j), x_pitch, count, -j, width - j, tile)
            else:
                block = _load_columns(v.advance(x, j * step), step, count, -j, width - j, tile)
                upcoming, done = x, 0  # That has done its own prefetching.
            # Columns outside X are zero, so any entries of the table will do for them.
            ahead, base = v.advance(upcoming, done), (j + lead) * d
            _add_four(sums, table, max(base + a, 0), block[0:4], ahead)
            _add_four(sums, table, min(max(base + b, 0), last), block[4:8], v.advance(ahead, 64))
            _add_four(sums, table, min(max(base + c, 0), last), block[8:12], v.advance(ahead, 128))
            _add_four(sums, table, min(base + e, last), block[12:16], v.advance(ahead, 192))
            done += _TILE

        if is_last:
            y = v.advance(v.pointer(out), row * pitch(out))
            for i in range(0, m, LANES):
                block = scale_block(load16(v.advance(sums, i * LANES), LANES), scale)
                store_turned(v.advance(y, i), pitch(out), count, m - i, block, tile)


@inlined
def _load_columns(x: Pointer, step: int, count: int, start: int, stop: int, tile: Pointer) -> Lanes:
    """As `load_turned`, for Fortran order, in which a column is a vector already."""
    for column in range(LANES):
        v.prefetch(x, (column + 2 * LANES) * step)
        v.prefetch(x, (column + 2 * LANES) * step + LANES - 1)
        inside = v.lanes_between(0, count if start <= column < stop else 0)
        v.store(tile, column * LANES, v.load_masked(x, column * step, inside))
    return load16(tile, LANES)


@inlined
def _quad(column: int, d: int) -> int:
    """Where a column's first slot is in the table."""
    return (column >> 4) * LANES * d + (column & 15)


@inlined
def _add_four(
    sums: Pointer, table: tuple[Pointer, Pointer, int], start: int, four: Lanes, upcoming: Pointer
) -> None:
    rows, weights = v.advance(table[0], start), v.advance(table[1], start)
    for line in range(0, 4 * LANES, v.items_a_line(upcoming)):
        v.prefetch(upcoming, line)
    k = 0
    while k < table[2] * LANES:
        a, b, c, e = rows[k] * LANES, rows[k + 1] * LANES, rows[k + 2] * LANES, rows[k + 3] * LANES
        v.store(sums, a, v.fma(four[0], weights[k], v.load(sums, a)))
        v.store(sums, b, v.fma(four[1], weights[k + 1], v.load(sums, b)))
        v.store(sums, c, v.fma(four[2], weights[k + 2], v.load(sums, c)))
        v.store(sums, e, v.fma(four[3], weights[k + 3], v.load(sums, e)))
        k += LANES


@kernel
def gather(Y: Array, first: int, table: Table, scale: float, work: Array, out: Array) -> None:
    """The adjoint, for the features from ``first``, a multiple of 16, on."""
    rows, weights, d, skip = table.rows, table.weights, table.nnz, first - table.origin
    (n_rows, width), m, tile = out.shape, Y.shape[1], v.pointer(work)
    turned = v.advance(tile, _TILE)
    for row in range(0, n_rows, LANES):
        y, count = v.advance(v.pointer(Y), row * pitch(Y)), min(LANES, n_rows - row)
        for i in range(0, m, LANES):
            block = load_turned(v.advance(y, i), pitch(Y), count, 0, m - i, tile)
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
            store_turned(x, pitch(out), count, width - j, load16(tile, LANES), tile)
