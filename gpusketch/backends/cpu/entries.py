"""Generate the rows and weights of sparse columns, 16 columns at a time.

A table has the shape (groups of 16 columns, nnz, 16), so that one slot of a group is one vector.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import Purpose, SparseSpec, Weights

from . import vector as v
from .arrays import tables
from .blocks import store_block, transpose
from .compiler import Lanes, Pointer, Pointers, inlined, kernel, shared
from .random import FLOAT_ONE, as_int64, philox, pick, weight
from .threads import aligned, scratch
from .vector import LANES

RUN = 4 * LANES
"""A table of consecutive columns starts and ends at multiples of this."""

_PANEL_ENTRIES = 1 << 16  # Stays in the second-level cache between generation and use.
_MOST_COMPARED = 192  # With more slots, a bitmap finds repeats sooner than comparing does.
_ROWS, _WEIGHTS = int(Purpose.SPARSE_ROWS), int(Purpose.SPARSE_WEIGHTS)
_ONE, _GAUSSIAN = int(Weights.ONE), int(Weights.GAUSSIAN)
_SLACK = 3 * LANES  # Slots are written in fours, so a group may run over into the next.
_UINT32, _FLOAT32 = np.dtype(np.uint32), np.dtype(np.float32)
_CONSECUTIVE = np.empty(0, np.int64)


class Table(NamedTuple):
    rows: Array
    weights: Array
    nnz: int
    origin: int
    """The first column, where they are consecutive."""


class Stream(NamedTuple):
    """What a kernel needs to generate entries."""

    seed: int
    kind: int
    m: int
    taken: Array
    """A clear bitmap of the rows, where columns are long enough to need one."""


def stream(spec: SparseSpec) -> Stream:
    n_bytes = -(-spec.n_components // 8) if spec.nnz > _MOST_COMPARED else 0
    taken = np.zeros(n_bytes, np.uint8)
    return Stream(as_int64(spec.seed), int(spec.weights), spec.n_components, taken)


def panel_width(spec: SparseSpec) -> int:
    return max(1, _PANEL_ENTRIES // (spec.nnz * RUN)) * RUN


def kept_table(spec: SparseSpec) -> Table:
    def build() -> Table:
        count = _round_up(spec.n_features, RUN)
        size = count * spec.nnz + _SLACK
        table = Table(aligned(size, _UINT32), aligned(size, _FLOAT32), spec.nnz, 0)
        return _fill(spec, _CONSECUTIVE, count, table)

    return tables.get(spec, build)


def panels(
    spec: SparseSpec, first: int, last: int, is_kept: bool
) -> Iterator[tuple[int, int, Table]]:
    """Triples (start, stop, table) that cover the columns; each table overwrites the last."""
    if is_kept:
        yield first, last, kept_table(spec)
        return
    step = panel_width(spec)
    for origin in range(first - first % RUN, last, step):
        count = min(step, _round_up(last - origin, RUN))
        table = _fill(spec, _CONSECUTIVE, count, scratch_table(spec, count, origin))
        yield max(origin, first), min(origin + step, last), table


def table_of(spec: SparseSpec, columns: Array) -> Table:
    """The table of any int64 columns, valid until this thread makes another."""
    count = _round_up(len(columns), LANES)
    return _fill(spec, columns, count, scratch_table(spec, count, 0))


def _round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def scratch_table(spec: SparseSpec, count: int, origin: int) -> Table:
    size = count * spec.nnz + _SLACK
    return Table(
        scratch("rows", size, _UINT32), scratch("weights", size, _FLOAT32), spec.nnz, origin
    )


def _fill(spec: SparseSpec, columns: Array, count: int, table: Table) -> Table:
    _generate(stream(spec), columns, count, table)
    return table


@kernel
def _generate(stream: Stream, columns: Array, count: int, table: Table) -> None:
    generate(v.pointers(stream), v.pointer(columns), len(columns), count, v.pointers(table))


@shared
def generate(stream: Pointers, columns: Pointer, n_given: int, count: int, table: Pointers) -> None:
    """Fill ``count`` columns: the origin plus those given or, if none is, plus 0, 1, 2, ..."""
    (seed, kind, m, taken), d, origin = stream, table.nnz, table.origin
    is_packed = d == 1  # Four neighbouring columns then share one Philox block.
    shift = 2 if is_packed else 0
    sign_bit = v.words(0 if kind == _ONE else 1 << 31)
    for j in range(0, count, RUN if is_packed and n_given == 0 else LANES):
        rows, weights = v.advance(table.rows, j * d), v.advance(table.weights, j * d)
        if n_given:
            wide = v.load_masked(columns, j, v.lanes_between(0, n_given - j)) + origin
            place, low, high = v.words(wide), v.words(wide >> shift), v.words(wide >> shift + 32)
        else:
            low, high = v.count_from((origin + j) >> shift), v.words((origin + j) >> shift + 32)
            place = low
        # The Gaussian weights come last, and replace the signs.
        for purpose in range(_ROWS, (_WEIGHTS if kind == _GAUSSIAN else _ROWS) + 1):
            for slot in range(0, d, 4):
                words = philox(seed, low, high, slot >> 2, purpose)
                if is_packed:
                    one = pick(words, place)
                    words = (one, one, one, one) if n_given else transpose(words)
                if purpose == _WEIGHTS:
                    for k in range(4):
                        v.store(weights, (slot + k) * LANES, weight(_GAUSSIAN, words[k]))
                    continue
                a, b, c, e = words
                signs = (
                    _sign(a, sign_bit),
                    _sign(b, sign_bit),
                    _sign(c, sign_bit),
                    _sign(e, sign_bit),
                )
                store_block(v.advance(weights, slot * LANES), LANES, signs)
                store_block(v.advance(rows, slot * LANES), LANES, _floyd(words, rows, m, d, slot))
        if d > _MOST_COMPARED:
            for lane in range(LANES):
                _replace_repeats(v.advance(rows, lane), m, d, taken)


@inlined
def _sign(words: Lanes, sign_bit: Lanes) -> Lanes:
    return v.bits_as_float32(words << 31 & sign_bit | FLOAT_ONE)


@inlined
def _floyd(words: Lanes, rows: Pointer, m: int, d: int, slot: int) -> Lanes:
    """The rows of four slots: each draw reaches one row further, and a repeat takes that row."""
    step = 0 if d == 1 else 1  # With d = 1, the four words belong to different columns.
    newest = m - d + slot
    a = v.multiply_high(words[0], newest + 1)
    b = v.multiply_high(words[1], newest + 1 + step)
    c = v.multiply_high(words[2], newest + 1 + 2 * step)
    e = v.multiply_high(words[3], newest + 1 + 3 * step)
    if 1 < d <= _MOST_COMPARED:
        # No earlier slot can hold a slot's newest row, so a replaced draw is never replaced again.
        for k in range(0, slot * LANES, LANES):
            earlier = v.load(rows, k)
            a, b = v.select(a == earlier, newest, a), v.select(b == earlier, newest + 1, b)
            c, e = v.select(c == earlier, newest + 2, c), v.select(e == earlier, newest + 3, e)
        b = v.select(b == a, newest + 1, b)
        c = v.select((c == a) | (c == b), newest + 2, c)
        e = v.select((e == a) | (e == b) | (e == c), newest + 3, e)
    return a, b, c, e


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
