"""Prefetch the input of a tile while the tile before it is still being worked on.

A *step* fetches one cache line from each of eight runs of memory: rows if they are packed, and
otherwise columns. Reading runs up a debt of steps, and a kernel pays one wherever it has time.
Memory then stays busy through the passes that do not read it.
"""

from typing import Any, NamedTuple

from . import vector as v
from .compiler import Pointer, inlined
from .tiles import STRIP, Rows

_ROW_STEPS = 128  # 64 KiB, a small share of the second-level cache.
_COLUMN_STEPS = 48  # Strips of packed columns share a few cache sets, and would evict each other.
_FEWEST_STEPS = 16  # Enough to cover the latency of memory.
STEP = 1 << 20
"""A step, in the unit of `pay`."""


class Lookahead(NamedTuple):
    x: Pointer
    """The first of eight runs."""
    pitch: int
    length: int
    done: int
    """Items of each run."""
    debt: int
    most: int
    """The lead, in steps, when nothing is owed."""


@inlined
def start(rows: Rows, width: int) -> Lookahead:
    """Packed rows go on to the next eight. A packed column may end in one more line."""
    x, row_step, column_step, n_rows = rows
    if column_step == 1:
        return Lookahead(x, row_step, width, 0, _ROW_STEPS, _ROW_STEPS)
    length = n_rows + v.items_a_line(x) - 1
    return Lookahead(x, column_step, length, 0, _COLUMN_STEPS, _COLUMN_STEPS)


@inlined
def over(rows: Rows, first: int, width: int, total: int) -> Lookahead:
    """``width`` columns of packed rows from ``first`` on or, past the ``total``, the next rows."""
    x = v.advance(rows.x, first if first < total else rows.n_rows * rows.row_step)
    width = min(width, total - first if first < total else total)
    debt = -(-width // v.items_a_line(x)) * -(-rows.n_rows // STRIP)
    return Lookahead(x, rows.row_step, width, 0, debt, debt)


@inlined
def note_read(ahead: Lookahead, rows: Rows, first: int, last: int) -> Lookahead:
    """These columns are about to be read. Fetch at once whatever has fallen too far behind."""
    x, pitch, length, done, debt, most = ahead
    line = v.items_a_line(x)
    if rows.column_step == 1:
        debt += _starts_between(first, last, line)
    else:
        debt += _starts_between(first, last, STRIP) * -(-length // line)
    ahead = Lookahead(x, pitch, length, done, debt, most)
    while ahead.debt > most - _FEWEST_STEPS:
        ahead = step(ahead)
    return ahead


@inlined
def _starts_between(first: int, last: int, size: int) -> int:
    """How many multiples of ``size`` lie in [first, last)."""
    return (last - 1) // size - (first - 1) // size


@v.operation(v.nothing)
def _fetch_lines(e: v.Emitter, x: Any, pitch: Any) -> None:
    for k in range(STRIP):
        e.prefetch(x, e.builder.mul(pitch, pitch.type(k)))


@inlined
def step(ahead: Lookahead) -> Lookahead:
    x, pitch, length, done, debt, most = ahead
    if debt > 0:
        _fetch_lines(v.advance(x, done), pitch)
        done, debt = done + v.items_a_line(x), debt - 1
        if done >= length:
            x, done = v.advance(x, STRIP * pitch), 0
    return Lookahead(x, pitch, length, done, debt, most)


@inlined
def pay(ahead: Lookahead, due: int) -> tuple[Lookahead, int]:
    """Take the whole steps that are due, and return the fraction that is left."""
    while due >= STEP:
        ahead, due = step(ahead), due - STEP
    return ahead, due
