"""Generate the rows and weights of sparse columns, 16 columns at a time.

A table has the shape (groups of 16 columns, nnz, 16), so that one slot of a group is one vector.
"""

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

RUN = 16 * LANES
"""A multiple of every block of columns."""

_MOST_COMPARED = 192  # With more slots, a bitmap finds repeats sooner than comparing does.
_ROWS, _WEIGHTS = int(Purpose.SPARSE_ROWS), int(Purpose.SPARSE_WEIGHTS)
_GAUSSIAN = int(Weights.GAUSSIAN)
_SLACK = 3 * LANES  # Slots are written in fours, so a group may run over into the next.
_UINT32, _FLOAT32 = np.dtype(np.uint32), np.dtype(np.float32)


class Table(NamedTuple):
    rows: Array
    weights: Array
    nnz: int
    block: int
    """Columns that a kernel takes at a time."""


class Stream(NamedTuple):
    """What a kernel needs to generate entries. The code for a member that is None is left out."""

    seed: int
    m: int
    sign_bit: int
    """What a word's lowest bit becomes in its weight."""
    gaussian_seed: int | None
    taken: Array | None
    """A clear bitmap of the rows, where columns are long enough to need one."""


def stream(spec: SparseSpec) -> Stream:
    seed, m = as_int64(spec.seed), spec.n_components
    taken = np.zeros(-(-m // 8), np.uint8) if spec.nnz > _MOST_COMPARED else None
    sign_bit = 0 if spec.weights == Weights.ONE else 1 << 31
    return Stream(seed, m, sign_bit, seed if spec.weights == Weights.GAUSSIAN else None, taken)


def block_width(spec: SparseSpec) -> int:
    """Enough entries to repay a call of `generate`, and few enough for the first-level cache."""
    return RUN // (spec.nnz if spec.nnz <= 2 else 4)


def kept_table(spec: SparseSpec) -> Table:
    def build() -> Table:
        count = -(-spec.n_features // (4 * LANES)) * 4 * LANES
        size = count * spec.nnz + _SLACK
        table = Table(aligned(size, _UINT32), aligned(size, _FLOAT32), spec.nnz, block_width(spec))
        _generate_all(stream(spec), count, table)
        return table

    return tables.get(spec, build)


def scratch_table(spec: SparseSpec, count: int) -> Table:
    """Room for ``count`` columns, valid until this thread asks again."""
    size = -(-count // LANES) * LANES * spec.nnz + _SLACK
    rows, weights = scratch("rows", size, _UINT32), scratch("weights", size, _FLOAT32)
    return Table(rows, weights, spec.nnz, count)


def table_of(spec: SparseSpec, columns: Array) -> Table:
    """The `scratch_table` of any int64 columns."""
    table = scratch_table(spec, len(columns))
    _generate_given(stream(spec), columns, table)
    return table


@kernel
def _generate_all(stream: Stream, count: int, table: Table) -> None:
    generate(v.pointers(stream), None, 0, count, v.pointers(table))


@kernel
def _generate_given(stream: Stream, columns: Array, table: Table) -> None:
    generate(v.pointers(stream), v.pointer(columns), 0, len(columns), v.pointers(table))


@inlined
def place_of(column: int, d: int) -> int:
    """Where a column's first slot is in a table."""
    return (column >> 4) * LANES * d + (column & 15)


@inlined
def block_at(stream: Stream | None, table: Table, column: int) -> tuple[Pointer, Pointer]:
    """The rows and weights of the block that starts here: generated or, with no stream, kept."""
    start = column * table.nnz
    if stream is not None:
        generate(v.pointers(stream), None, column, table.block, v.pointers(table))
        start = 0
    return v.advance(v.pointer(table.rows), start), v.advance(v.pointer(table.weights), start)


@shared
def generate(stream: Pointers, columns: Pointer, origin: int, count: int, table: Pointers) -> None:
    """Fill ``count`` columns: ``origin`` plus those given or, for None, plus 0, 1, 2, ...

    In that case, ``origin`` and ``count`` are multiples of 64.
    """
    d, sign_bit = table.nnz, v.words(stream.sign_bit)
    for j in range(0, count, 4 * LANES if d == 1 and columns is None else LANES):
        rows, weights = v.advance(table.rows, j * d), v.advance(table.weights, j * d)
        for slot in range(0, d, 4):
            words = _words(stream.seed, _ROWS, columns, (origin, j, count), d, slot)
            a, b, c, e = words
            signs = _sign(a, sign_bit), _sign(b, sign_bit), _sign(c, sign_bit), _sign(e, sign_bit)
            store_block(v.advance(weights, slot * LANES), LANES, signs)
            store_block(
                v.advance(rows, slot * LANES), LANES, _floyd(words, rows, stream.m, d, slot)
            )
        _draw_gaussians(stream.gaussian_seed, columns, (origin, j, count), d, weights)
        _replace_repeats(stream.taken, rows, stream.m, d)


@inlined
def _words(
    seed: int, purpose: int, columns: Pointer, at: tuple[int, ...], d: int, slot: int
) -> Lanes:
    """Four slots of 16 columns; with d = 1, of 64 consecutive ones, as four share each block."""
    (origin, j, count), shift = at, 2 if d == 1 else 0
    if columns is None:
        low, high = v.count_from((origin + j) >> shift), (origin + j) >> shift + 32
        words = philox(seed, low, high, slot >> 2, purpose)
        return transpose(words) if d == 1 else words
    wide = v.load_masked(columns, j, v.lanes_between(0, count - j)) + origin
    words = philox(seed, v.words(wide >> shift), v.words(wide >> shift + 32), slot >> 2, purpose)
    if d == 1:
        one = pick(words, v.words(wide))
        return one, one, one, one
    return words


@inlined
def _draw_gaussians(
    seed: int | None, columns: Pointer, at: tuple[int, ...], d: int, weights: Pointer
) -> None:
    if seed is not None:
        for slot in range(0, d, 4):
            words = _words(seed, _WEIGHTS, columns, at, d, slot)
            for k in range(4):
                v.store(weights, (slot + k) * LANES, weight(_GAUSSIAN, words[k]))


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
        c = v.select(c == b, newest + 2, v.select(c == a, newest + 2, c))
        e = v.select(e == b, newest + 3, v.select(e == a, newest + 3, e))
        e = v.select(e == c, newest + 3, e)
    return a, b, c, e


@inlined
def _replace_repeats(taken: Pointer, rows: Pointer, m: int, d: int) -> None:
    """Floyd's rule for 16 long columns. ``taken`` is clear before and after."""
    if taken is not None:
        for lane in range(LANES):
            column = v.advance(rows, lane)
            for slot in range(d):
                draw = np.int64(column[slot * LANES])
                row = m - d + slot if taken[draw >> 3] >> (draw & 7) & 1 else draw
                taken[row >> 3] |= 1 << (row & 7)
                column[slot * LANES] = row
            for slot in range(d):
                taken[np.int64(column[slot * LANES]) >> 3] = 0
