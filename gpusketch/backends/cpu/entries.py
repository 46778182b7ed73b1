"""Generate the rows and weights of sparse columns, 16 columns at a time.

A table has the shape (groups of 16 columns, nnz, 16), so that one slot of a group is one vector.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils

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
ROWS, _WEIGHTS = int(Purpose.SPARSE_ROWS), int(Purpose.SPARSE_WEIGHTS)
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
    d = table.nnz
    for j in range(0, count, 4 * LANES if d == 1 and columns is None else LANES):
        for slot in range(0, d, 4):
            words = _words(stream.seed, ROWS, columns, (origin, j, count), d, slot)
            store_slots(stream, table, j, slot, words)
        draw_others(stream, table, columns, (origin, j, count))


@inlined
def store_slots(stream: Pointers, table: Pointers, j: int, slot: int, words: Lanes) -> None:
    """Turn `_words` into rows and signs, for the columns from j on."""
    d = table.nnz
    rows, weights = v.advance(table.rows, j * d), v.advance(table.weights, j * d)
    _store_signs(v.advance(weights, slot * LANES), words, stream.sign_bit)
    store_block(v.advance(rows, slot * LANES), LANES, _floyd(words, rows, stream.m, d, slot))


@inlined
def draw_others(stream: Pointers, table: Pointers, columns: Pointer, at: tuple[int, ...]) -> None:
    """Finish columns that have Gaussian weights or many slots. ``at`` is (origin, j, count)."""
    d, first = table.nnz, at[1] * table.nnz
    _draw_gaussians(stream.gaussian_seed, columns, at, d, v.advance(table.weights, first))
    _replace_repeats(stream.taken, v.advance(table.rows, first), stream.m, d)


@inlined
def counters(column: int, d: int) -> tuple[Lanes, int]:
    first = column >> 2 if d == 1 else column
    return v.count_from(first), first >> 32


@inlined
def _words(
    seed: int, purpose: int, columns: Pointer, at: tuple[int, ...], d: int, slot: int
) -> Lanes:
    """Four slots of 16 columns; with d = 1, of 64 consecutive ones, as four share each block."""
    (origin, j, count), shift = at, 2 if d == 1 else 0
    if columns is None:
        low, high = counters(origin + j, d)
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


@v.operation(v.nothing)
def _store_signs(e: v.Emitter, weights: Any, words: Any, sign_bit: Any) -> None:
    b, mask = e.builder, e.as_vector(sign_bit, e.types[2], v.WORDS)
    for k, word in enumerate(cgutils.unpack_tuple(b, words)):
        bits = b.or_(b.and_(b.shl(word, word.type(31)), mask), word.type(FLOAT_ONE))
        e.store(
            weights, v.I32(k * LANES), b.bitcast(bits, e.address(weights, v.I32(0)).type.pointee)
        )


@v.operation(v.first_type)
def _floyd(e: v.Emitter, words: Any, rows: Any, m: Any, d: Any, slot: Any) -> Any:
    """The rows of four slots: each draw reaches one row further, and a repeat takes that row."""
    b, integer = e.builder, d.type
    is_long = b.icmp_signed(">", d, integer(1))  # If not, the words belong to four columns.
    newest, draws = [], []
    for k, word in enumerate(cgutils.unpack_tuple(b, words)):
        row = b.add(b.add(b.sub(m, d), slot), b.select(is_long, integer(k), integer(0)))
        newest.append(e.splat(b.trunc(row, v.I32)))
        draw = e.multiply_high(word, b.add(newest[k], word.type(1)))
        draws.append(cgutils.alloca_once_value(b, draw))

    def avoid(k: int, earlier: Any) -> None:
        # No earlier slot can hold a slot's newest row, so a replaced draw is never replaced again.
        draw = b.load(draws[k])
        b.store(b.select(b.icmp_unsigned("==", draw, earlier), newest[k], draw), draws[k])

    with b.if_then(b.and_(is_long, b.icmp_signed("<=", d, integer(_MOST_COMPARED)))):
        with cgutils.for_range(b, slot) as loop:
            earlier = e.load(rows, b.mul(loop.index, integer(LANES)))
            for k in range(4):
                avoid(k, earlier)
        for before, k in itertools.combinations(range(4), 2):
            avoid(k, b.load(draws[before]))
    return [b.load(draw) for draw in draws]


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
