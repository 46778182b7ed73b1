"""Generate the rows and weights of sparse columns, 16 columns at a time.

A table has the shape (groups of 16 columns, nnz, 16), so that one slot of a group is one vector.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusketch._arrays import Array
from gpusketch.backends.specs import Purpose, SparseSpec, Weights

from . import vector as v
from .arrays import tables
from .blocks import store_block, transpose
from .compiler import Pointer, inlined, kernel
from .random import as_int64, philox, pick, weight
from .threads import aligned, scratch
from .vector import LANES

RUN = 4 * LANES
"""A table of consecutive columns starts and ends at multiples of this."""

_PANEL_ENTRIES = 1 << 16  # Stays in the second-level cache between generation and use.
_LARGEST_KEPT_ENTRIES = 1 << 22
_MOST_COMPARED = 64  # With more slots, a bitmap finds repeats sooner than comparing does.
_ROWS, _WEIGHTS = int(Purpose.SPARSE_ROWS), int(Purpose.SPARSE_WEIGHTS)
_GAUSSIAN = int(Weights.GAUSSIAN)
_UINT32, _FLOAT32 = np.dtype(np.uint32), np.dtype(np.float32)
_CONSECUTIVE = np.empty(0, np.int64)


class Table(NamedTuple):
    rows: Array
    weights: Array
    origin: int = 0
    """The first column, where they are consecutive."""


def panel_width(spec: SparseSpec) -> int:
    return max(1, _PANEL_ENTRIES // (spec.nnz * RUN)) * RUN


def is_kept(spec: SparseSpec) -> bool:
    return (spec.n_features + RUN) * spec.nnz <= _LARGEST_KEPT_ENTRIES


def kept_table(spec: SparseSpec) -> Table:
    def build() -> Table:
        size = _round_up(spec.n_features, RUN) * spec.nnz
        table = Table(aligned(size, _UINT32), aligned(size, _FLOAT32))
        return _fill(spec, _CONSECUTIVE, size // spec.nnz, table)

    return tables.get(spec, build)


def panels(spec: SparseSpec, first: int, last: int) -> Iterator[tuple[int, int, Table]]:
    """Triples (start, stop, table) that cover the columns; each table overwrites the last."""
    if is_kept(spec):
        yield first, last, kept_table(spec)
        return
    step = panel_width(spec)
    for origin in range(first - first % RUN, last, step):
        count = min(step, _round_up(last - origin, RUN))
        table = _fill(spec, _CONSECUTIVE, count, _scratch_table(spec, count, origin))
        yield max(origin, first), min(origin + step, last), table


def table_of(spec: SparseSpec, columns: Array) -> Table:
    """The table of any int64 columns, valid until this thread makes another."""
    count = _round_up(len(columns), LANES)
    return _fill(spec, columns, count, _scratch_table(spec, count, 0))


def _round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _scratch_table(spec: SparseSpec, count: int, origin: int) -> Table:
    size = count * spec.nnz
    return Table(scratch("rows", size, _UINT32), scratch("weights", size, _FLOAT32), origin)


def _fill(spec: SparseSpec, columns: Array, count: int, table: Table) -> Table:
    m, d, seed, kind = spec.n_components, spec.nnz, as_int64(spec.seed), int(spec.weights)
    if kind == _GAUSSIAN:
        _draw_words(seed, _WEIGHTS, d, columns, table.origin, count, table.weights.view(_UINT32))
    _draw_words(seed, _ROWS, d, columns, table.origin, count, table.rows)
    taken = np.zeros(-(-m // 8) if d > _MOST_COMPARED else 0, np.uint8)
    _place(kind, m, d, count, table.rows, table.weights, taken)
    return table


@kernel
def _draw_words(
    seed: int, purpose: int, d: int, columns: Array, origin: int, count: int, out: Array
) -> None:
    words = v.pointer(out)
    is_consecutive = len(columns) == 0
    is_packed = d == 1  # Four neighbouring columns then share one Philox block.
    for j in range(0, count, RUN if is_packed and is_consecutive else LANES):
        if is_consecutive:
            start = (origin + j) >> (2 if is_packed else 0)
            low, high = v.count_from(start), v.words(start >> 32)
            place = low
        else:
            wide = v.load_masked(v.pointer(columns), j, v.lanes_between(0, len(columns) - j))
            place = v.words(wide)
            wide = wide >> (2 if is_packed else 0)
            low, high = v.words(wide), v.words(wide >> 32)
        group = v.advance(words, j * d)
        for slot in range(0, d, 4):
            block = philox(seed, low, high, slot >> 2, purpose)
            if is_packed and is_consecutive:
                store_block(group, LANES, transpose(block))
            elif is_packed:
                v.store(group, 0, pick(block, place))
            elif slot + 4 <= d:
                store_block(v.advance(group, slot * LANES), LANES, block)
            else:
                for k in range(d - slot):
                    v.store(group, (slot + k) * LANES, block[k])


@kernel
def _place(
    kind: int, m: int, d: int, count: int, rows: Array, weights: Array, taken: Array
) -> None:
    """Turn the words, in place, into weights and into distinct rows by Floyd's algorithm."""
    for j in range(0, count, LANES):
        group, sizes = v.advance(v.pointer(rows), j * d), v.advance(v.pointer(weights), j * d)
        for slot in range(d):
            words = v.load(group, slot * LANES)
            source = v.words(v.load(sizes, slot * LANES)) if kind == _GAUSSIAN else words
            v.store(sizes, slot * LANES, weight(kind, source))
            newest = m - d + slot
            draw = v.multiply_high(words, newest + 1)
            if d <= _MOST_COMPARED:
                row = draw
                for earlier in range(slot):
                    row = v.select(v.load(group, earlier * LANES) == draw, newest, row)
                draw = row
            v.store(group, slot * LANES, draw)
        if d > _MOST_COMPARED:
            for lane in range(LANES):
                _replace_repeats(v.advance(group, lane), m, d, v.pointer(taken))


@inlined
def _replace_repeats(column: Pointer, m: int, d: int, taken: Pointer) -> None:
    """``taken`` is a bitmap of the rows, clear before and after."""
    for slot in range(d):
        draw = np.int64(column[slot * LANES])
        row = m - d + slot if taken[draw >> 3] >> (draw & 7) & 1 else draw
        taken[row >> 3] |= 1 << (row & 7)
        column[slot * LANES] = row
    for slot in range(d):
        taken[np.int64(column[slot * LANES]) >> 3] = 0
