"""The shifts and signs of a shifted sketch: for runs of blocks, or for single columns.

A *group* is 32 blocks, whose signs at one output are the bits of one word. A *tile* is 32
neighbouring outputs of one segment.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpusketch.arrays import Array
from gpusketch.backends.specs import Purpose, ShiftedSpec

from . import vector as v
from .blocks import store_block, transpose
from .compiler import Lanes, Pointer, inlined, kernel, pitch
from .random import as_int64, philox, pick
from .threads import for_spans, scratch
from .vector import LANES

GROUP = 32
TILE = 2 * LANES
ENTRY_COST = 10
"""The clock cycles, roughly, that drawing one entry alone takes."""
_SHIFTS, _SIGNS = int(Purpose.SHIFTS), int(Purpose.SHIFTED_SIGNS)
_INT32 = np.dtype(np.int32)
_PANEL_WORDS = 150_000  # Enough to hide a call from Python, and about 1 MiB for each thread.
_MOST_WORDS = 1 << 20


class Panel(NamedTuple):
    """What is drawn for the features from ``first`` to ``last``, in a run of segments.

    Both arrays have a row of ``pitch`` numbers for each group, and within it for each segment.
    """

    signs: Array
    """The word of each output, and then those of the first tile again."""
    starts: Array
    """For each tile and block, the feature that lands on the tile's first output. Where the tile
    of a short segment wraps round the block, it counts from the block's end and is negative."""
    pitch: int
    first: int
    last: int
    first_group: int
    first_segment: int
    last_segment: int
    block_length: int
    n_long: int


def panels(spec: ShiftedSpec, first: int, last: int) -> Iterator[Panel]:
    """Panels that cover these features in every segment, each valid until the next."""
    length, d = spec.block_length, spec.nnz
    row = (length // (2 * TILE) + 2) * 2 * TILE
    n_segments = min(d, max(1, _MOST_WORDS // row))
    group = GROUP * length
    origin = first - first % group
    n_groups = min(max(1, _PANEL_WORDS // (n_segments * row)), -((origin - last) // group))
    size = n_groups * n_segments * row
    room = scratch("panel", 2 * size, _INT32)
    for start in range(origin, last, n_groups * group):
        features = max(start, first), min(start + n_groups * group, last), start // group
        for segment in range(0, d, n_segments):
            segments = segment, min(segment + n_segments, d)
            panel = Panel(room, room[size:], row, *features, *segments, length, spec.n_long)
            _draw_panel(as_int64(spec.seed), panel)
            yield panel


@inlined
def segment_span(panel: Any, segment: int) -> tuple[int, int]:
    """The first output of a segment, and its length."""
    length, n_long = panel.block_length, panel.n_long
    return segment * length + min(segment, n_long), length + (segment < n_long)


@inlined
def row_of(panel: Any, block: int, segment: int) -> int:
    """Where the arrays of a panel hold this segment, for the group of this block."""
    group = (block >> 5) - panel.first_group
    n_segments = panel.last_segment - panel.first_segment
    row: int = (group * n_segments + segment - panel.first_segment) * panel.pitch
    return row


@inlined
def place_of(t: int, start: int, length: int) -> int:
    """Where feature t of a block lands in a segment, given the ``start`` of its first tile."""
    place = t - start
    place = place + length if place < 0 else place
    return place - length if place >= length else place


@kernel
def _draw_panel(seed: int, arrays: Panel) -> None:
    panel = v.pointers(arrays)
    last_block = (panel.last - 1) // panel.block_length + 1
    for block in range(panel.first_group * GROUP, last_block, GROUP):
        for segment in range(panel.first_segment, panel.last_segment):
            row, length = row_of(panel, block, segment), segment_span(panel, segment)[1]
            signs, column = v.advance(panel.signs, row), (segment << 36) + block // GROUP
            for place in range(0, length, 4 * LANES):
                words = philox(seed, column, column >> 32, v.count_from(place >> 2), _SIGNS)
                store_block(v.advance(signs, place), LANES, transpose(words))
            copy_tile(signs, 0, signs, length)
        for half in range(0, GROUP, LANES):
            blocks = v.count_from(block + half)
            for four in range(panel.first_segment & -4, panel.last_segment, 4):
                draws = philox(seed, blocks, block >> 32, four >> 2, _SHIFTS)
                last = min(four + 4, panel.last_segment)
                for segment in range(max(four, panel.first_segment), last):
                    starts = v.advance(panel.starts, row_of(panel, block, segment) + half)
                    length = segment_span(panel, segment)[1]
                    shifts = v.multiply_high(pick(draws, v.words(segment)), length)
                    _store_starts(shifts, length, segment < panel.n_long, starts)


@inlined
def _store_starts(shifts: Lanes, length: int, is_long: bool, starts: Pointer) -> None:
    features, unwrapped = length - shifts, length if is_long else max(0, length - TILE + 1)
    for place in range(0, length, TILE):
        features = v.select(features < length, features, features - length)
        v.store(starts, place, v.select(features < unwrapped, features, features - length))
        features = features + TILE


@inlined
def copy_tile(source: Pointer, start: int, target: Pointer, place: int) -> None:
    """The two may overlap."""
    low, high = v.like(target, v.load(source, start)), v.like(target, v.load(source, start + LANES))
    v.store(target, place, low)
    v.store(target, place + LANES, high)


def entries(spec: ShiftedSpec, columns: Array, n_segments: int) -> tuple[Array, Array]:
    """The rows and signs of these columns, each of shape (n_segments, len(columns))."""
    shape = n_segments, -(-len(columns) // LANES) * LANES
    rows, signs = np.empty(shape, np.int32), np.empty(shape, np.float32)
    matrix = as_int64(spec.seed), spec.block_length, spec.n_long

    def draw(start: int, stop: int) -> None:
        _draw_columns(*matrix, columns[start:stop], rows[:, start:], signs[:, start:])

    for_spans(draw, len(columns), ENTRY_COST * n_segments, LANES)
    return rows[:, : len(columns)], signs[:, : len(columns)]


@v.operation(v.first_type)
def _quotient(e: v.Emitter, numbers: Any, divisor: Any) -> Any:
    """Exact below 2**50. Processors divide vectors of floats, but not of integers."""
    b, doubles = e.builder, ir.VectorType(ir.DoubleType(), LANES)
    ratio = b.fdiv(b.sitofp(numbers, doubles), b.sitofp(e.splat(divisor), doubles))
    return b.fptosi(ratio, numbers.type)


@kernel
def _draw_columns(
    seed: int, block_length: int, n_long: int, columns: Array, rows: Array, signs: Array
) -> None:
    ones = v.like(v.pointer(signs), 1.0)
    for k in range(0, len(columns), LANES):
        column = v.load_masked(v.pointer(columns), k, v.lanes_between(0, len(columns) - k))
        blocks = _quotient(column, block_length)
        low, high = v.words(blocks), v.words(blocks >> 32)
        features, group = v.words(column) - low * block_length, v.words(blocks >> 5)
        for four in range(0, len(rows), 4):
            draws = philox(seed, low, high, four >> 2, _SHIFTS)
            for segment in range(four, min(four + 4, len(rows))):
                length = block_length + (segment < n_long)
                place = features + v.multiply_high(pick(draws, v.words(segment)), length)
                place = v.select(place < length, place, place - length)
                words = philox(seed, group, (high >> 5) + (segment << 4), place >> 2, _SIGNS)
                sign = v.flip_signs(ones, pick(words, place) << (31 - (low & 31)))
                start = segment * block_length + min(segment, n_long)
                v.store(v.pointer(rows), segment * pitch(rows) + k, place + start)
                v.store(v.pointer(signs), segment * pitch(signs) + k, sign)
