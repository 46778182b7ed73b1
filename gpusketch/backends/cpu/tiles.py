"""Move rows to and from a tile, in which each column's ``lanes`` numbers lie side by side.

With lanes across rows, one entry of a matrix is one multiply-add, and no step needs a shuffle.
"""

from typing import Any, NamedTuple

from gpusketch.arrays import Array

from . import vector as v
from .compiler import Pointer, inlined, pitch, shared
from .vector import LANES

STRIP = 8
"""Rows turned together. More would evict each other where the pitch is a multiple of 4 KiB."""
_BLOCK = 64  # Columns that all strips finish while their part of the tile is in the nearest cache.
_NEAR = 12  # Packed columns on their way from the outer caches, which no hardware foresees.


class Rows(NamedTuple):
    """A few rows in memory; one of the two steps is 1."""

    x: Pointer
    row_step: int
    column_step: int
    n_rows: int


@inlined
def rows_of(X: Array, first: int, most: int) -> Rows:
    column_step = X.strides[1] // X.itemsize if X.shape[1] > 1 else 1
    x = v.advance(v.pointer(X), first * pitch(X))
    return Rows(x, pitch(X), column_step, min(most, len(X) - first))


def _strip_offsets(e: v.Emitter, step: Any, n_rows: Any) -> list[Any]:
    """Where each row of a strip starts. The last row stands in for any that are missing."""
    b, last = e.builder, e.builder.sub(n_rows, n_rows.type(1))
    return [
        b.mul(e.call("llvm.smin.i64", last.type, last, last.type(k)), step) for k in range(STRIP)
    ]


def load_turned(e: v.Emitter, x: Any, step: Any, n_rows: Any) -> list[Any]:
    """Four columns of a strip. The loads pair the rows, so no shuffle crosses 128 bits."""
    offsets = _strip_offsets(e, step, n_rows)
    quads = [e.builder.load(e.address(x, offset, 4), align=1) for offset in offsets]
    pairs = [e.shuffle(quads[k], quads[k + 4], list(range(STRIP))) for k in range(4)]
    return _turn_quads(e, [e.widen(x, pair) for pair in pairs])


def _turn_quads(e: v.Emitter, vectors: list[Any]) -> list[Any]:
    """Two 4 x 4 transposes, side by side."""
    even, odd = [0, 2, 8, 10, 4, 6, 12, 14], [1, 3, 9, 11, 5, 7, 13, 15]
    for _ in range(2):
        pairs = vectors[:2], vectors[2:]
        vectors = [e.shuffle(a, b, lanes) for lanes in (even, odd) for a, b in pairs]
    return vectors


@v.operation(v.nothing)
def turn_in(e: v.Emitter, x: Any, step: Any, n_rows: Any, tile: Any, lanes: Any) -> None:
    """Four columns of a strip, whose rows are ``step`` apart, to places ``lanes`` apart."""
    for k, column in enumerate(load_turned(e, x, step, n_rows)):
        e.store(tile, e.builder.mul(lanes, lanes.type(k)), column)


@v.operation(v.nothing)
def _turn_out(e: v.Emitter, tile: Any, lanes: Any, scale: Any, y: Any, step: Any, n: Any) -> None:
    b = e.builder
    factors = e.as_vector(scale, e.types[2], v.Vector(e.types[0].dtype))
    factors = e.shuffle(factors, factors, [0] * STRIP)
    columns = [b.fmul(e.load(tile, b.mul(lanes, lanes.type(k)), STRIP), factors) for k in range(4)]
    pairs = _turn_quads(e, columns)
    # Backwards, so that the last row overwrites what its stand-ins wrote.
    for row, offset in reversed(list(enumerate(_strip_offsets(e, step, n)))):
        pair, start = pairs[row % 4], row - row % 4
        e.store(y, offset, e.shuffle(pair, pair, list(range(start, start + 4))))


@shared
def fill(rows: Rows, first: int, width: int, tile: Pointer, lanes: int) -> None:
    """Copy ``width`` columns from ``first`` on. ``lanes`` is 8, for packed rows, or 16 k."""
    x, row_step, column_step, n_rows = rows
    if column_step != 1:
        for j in range(width):
            column, target = v.advance(x, (first + j) * column_step), v.advance(tile, j * lanes)
            for lane in range(0, lanes, LANES):
                v.prefetch_near(column, _NEAR * column_step + lane + LANES - 1)
                if lane + LANES <= n_rows:
                    v.store(target, lane, v.load(column, lane))
                else:
                    inside = v.lanes_between(0, n_rows - lane)
                    v.store(target, lane, v.load_masked(column, lane, inside))
            v.prefetch_near(column, _NEAR * column_step)
        return
    for start in range(0, width & -4, _BLOCK):
        for lane in range(0, lanes, STRIP):
            row = min(lane, n_rows - 1)
            source = v.advance(x, row * row_step + first + start)
            target = v.advance(tile, start * lanes + lane)
            for _ in range(min(_BLOCK, width - start) >> 2):
                turn_in(source, row_step, n_rows - row, target, lanes)
                source, target = v.advance(source, 4), v.advance(target, 4 * lanes)
    for k in range((width & -4) * lanes, width * lanes):
        tile[k] = v.item(x, min(k % lanes, n_rows - 1) * row_step + first + k // lanes)


@shared
def drain(tile: Pointer, lanes: int, width: int, scale: float, rows: Rows, first: int) -> None:
    """Write a tile, scaled, to packed rows from column ``first`` on."""
    y, row_step, n_rows = v.advance(rows.x, first), rows.row_step, rows.n_rows
    for start in range(0, width & -4, _BLOCK):
        for row in range(0, n_rows, STRIP):
            source, target = (
                v.advance(tile, start * lanes + row),
                v.advance(y, row * row_step + start),
            )
            for _ in range(min(_BLOCK, width - start) >> 2):
                _turn_out(source, lanes, scale, target, row_step, n_rows - row)
                source, target = v.advance(source, 4 * lanes), v.advance(target, 4)
    for k in range((width & -4) * n_rows, width * n_rows):
        j, row = k // n_rows, k % n_rows
        y[row * row_step + j] = tile[j * lanes + row] * scale


@shared
def clear(tile: Pointer, count: int) -> None:
    for k in range(count):
        tile[k] = 0
