"""A shifted sketch and its transpose, one row at a time, with lanes across neighbouring outputs.

A few blocks are copied into cache, each between its own end and its own start, so that a shifted
read never wraps. A tile of outputs then sums those blocks in registers, while the next are fetched.
Of long blocks that need no widening only the ends are copied, and the rest is read where it lies.
"""

from typing import Any, NamedTuple

import numpy as np

from gpusketch.arrays import Array

from . import vector as v
from .compiler import Lanes, Pointer, Pointers, inlined, kernel, pitch
from .shifted_draws import GROUP, TILE, Panel, copy_tile, place_of, row_of, segment_span
from .vector import LANES


class Stage(NamedTuple):
    """Room for ``n_blocks``, a divisor of the group, that lie ``pitch`` items apart."""

    room: Array
    pitch: int
    n_blocks: int
    copies_ends_only: int


class _Run(NamedTuple):
    """The blocks that are staged. A tile that starts below ``n_inner`` is read from ``source``."""

    block: int
    stop: int
    source: Pointer
    n_inner: int


def stage_pitch(block_length: int, n_long: int) -> int:
    """A block follows its last tile. For long segments, a zero and its first tile follow it."""
    return TILE + -(-(block_length + (n_long > 0) * (1 + TILE)) // LANES) * LANES


@kernel
def add_rows(
    X: Array, arrays: Panel, staging: Stage, is_first: bool, scale: float, out: Array
) -> None:
    """``out = scale * (out + the sketch of X)`` in the panel's segments; zeros if ``is_first``."""
    panel, stage = v.pointers(arrays), v.pointers(staging)
    length, n_segments = panel.block_length, panel.last_segment - panel.first_segment
    first_block, last_block = panel.first // length, (panel.last - 1) // length + 1
    # How far to fetch for each block that a tile sums, to cover the next blocks evenly.
    n_tiles = n_segments * ((length + TILE - 1) // TILE)
    stride = (length + n_tiles - 1) // n_tiles
    x_pitch, y_pitch = pitch(X), pitch(out)
    for row in range(len(X)):
        x = v.advance(v.pointer(X), row * x_pitch - panel.first)
        y = v.advance(v.pointer(out), row * y_pitch)
        following = x_pitch + panel.first if row + 1 < len(X) else panel.last - row * x_pitch
        block = first_block
        while block < last_block:
            stop = min((block | (stage.n_blocks - 1)) + 1, last_block)
            run = _copy_run(x, block, stop, panel, stage)
            ahead = v.advance(x, stop * length if stop < last_block else following)
            is_new, factor = is_first and block == first_block, scale if stop == last_block else 1.0
            for segment in range(panel.first_segment, panel.last_segment):
                origin, n_places = segment_span(panel, segment)
                drawn = row_of(panel, block, segment)
                for place in range(0, n_places, TILE):
                    low, high = _sum_tile(panel, stage, run, drawn + place, ahead, stride)
                    ahead = v.advance(ahead, (stop - block) * stride)
                    _add_tile(low, high, is_new, factor, y, origin + place, n_places - place)
            block = stop


@v.operation(v.first_type)
def _pointer_like(e: v.Emitter, model: Any, pointer: Any) -> Any:
    return e.builder.bitcast(pointer, model.type)


@inlined
def _copy_run(x: Pointer, block: int, stop: int, panel: Pointers, stage: Pointers) -> _Run:
    length = panel.block_length
    is_whole = panel.first <= block * length and stop * length <= panel.last
    n_inner = length - TILE + 1 if stage.copies_ends_only and is_whole else 0
    for k in range(stop - block):
        start, copy = (block + k) * length, v.advance(stage.room, k * stage.pitch + TILE)
        if n_inner:
            copy_tile(x, start, copy, 0)
            copy_tile(x, start + length - TILE, copy, length - TILE)
            _copy_ends(v.advance(x, start), panel, copy)
        else:
            _copy_block(x, start, panel, copy)
    return _Run(block, stop, _pointer_like(stage.room, v.advance(x, block * length)), n_inner)


@inlined
def _copy_block(x: Pointer, start: int, panel: Pointers, copy: Pointer) -> None:
    length, source = panel.block_length, v.advance(x, start)
    if panel.first <= start + min(0, length - TILE) and start + max(length, TILE) <= panel.last:
        for t in range(0, length - TILE, TILE):
            copy_tile(source, t, copy, t)
        copy_tile(source, length - TILE, copy, length - TILE)
        _copy_ends(source, panel, copy)
    else:
        for t in range(0, length, LANES):
            inside = v.lanes_between(panel.first - start - t, panel.last - start - t)
            v.store(copy, t, v.load_masked(source, t, inside))
        _copy_ends(copy, panel, copy)


@inlined
def _copy_ends(source: Pointer, panel: Pointers, copy: Pointer) -> None:
    copy_tile(source, panel.block_length - TILE, copy, -TILE)
    if panel.n_long:
        copy_tile(source, 0, copy, panel.block_length + 1)
        copy[panel.block_length] = 0


@inlined
def _sum_tile(
    panel: Pointers, stage: Pointers, run: _Run, tile: int, ahead: Pointer, stride: int
) -> tuple[Lanes, Lanes]:
    """The last block comes first, so that doubling a word brings the next sign to the top."""
    starts = v.advance(panel.starts, tile + (run.block & (GROUP - 1)))
    low_signs = v.load(panel.signs, tile) << (-run.stop & (GROUP - 1))
    high_signs = v.load(panel.signs, tile + LANES) << (-run.stop & (GROUP - 1))
    low = high = v.like(stage.room, 0.0)
    for k in range(run.stop - run.block - 1, -1, -1):
        if np.uint64(starts[k]) < np.uint64(run.n_inner):
            source = v.advance(run.source, k * panel.block_length + starts[k])
        else:
            source = v.advance(stage.room, k * stage.pitch + TILE + starts[k])
        low = low + v.flip_signs(v.load(source, 0), low_signs)
        high = high + v.flip_signs(v.load(source, LANES), high_signs)
        low_signs, high_signs = low_signs + low_signs, high_signs + high_signs
        v.prefetch(ahead, 0)
        ahead = v.advance(ahead, stride)
    return low, high


@inlined
def _add_tile(
    low: Lanes, high: Lanes, is_new: bool, factor: float, y: Pointer, place: int, count: int
) -> None:
    if count >= TILE:
        if not is_new:
            low, high = low + v.load(y, place), high + v.load(y, place + LANES)
        v.store(y, place, low * factor)
        v.store(y, place + LANES, high * factor)
        return
    for start in range(0, count, LANES):
        sums, inside = high if start else low, v.lanes_between(0, count - start)
        if not is_new:
            sums = sums + v.load_masked(y, place + start, inside)
        v.store_masked(y, place + start, sums * factor, inside)


@kernel
def gather_rows(Y: Array, arrays: Panel, room: Array, scale: float, out: Array) -> None:
    """The transpose, into the panel's features. Later segments add to what earlier ones wrote.

    ``room`` holds a row of the panel for each segment.
    """
    panel, copies = v.pointers(arrays), v.pointer(room)
    length, is_new = panel.block_length, panel.first_segment == 0
    for row in range(len(Y)):
        y = v.advance(v.pointer(Y), row * pitch(Y))
        x = v.advance(v.pointer(out), row * pitch(out) - panel.first)
        for segment in range(panel.first_segment, panel.last_segment):
            origin, n_places = segment_span(panel, segment)
            copy = v.advance(copies, (segment - panel.first_segment) * panel.pitch)
            for place in range(0, n_places, LANES):
                inside = v.lanes_between(0, n_places - place)
                v.store(copy, place, v.load_masked(y, origin + place, inside) * scale)
            copy_tile(copy, 0, copy, n_places)
        for block in range(panel.first // length, (panel.last - 1) // length + 1):
            start, drawn = block * length, row_of(panel, block, panel.first_segment)
            for t in range(max(0, panel.first - start), min(length, panel.last - start), TILE):
                low, high = _gather_tile(panel, copies, drawn, block & (GROUP - 1), t)
                # A new tile may run into the next block, which is written later.
                end = panel.last if is_new else min(panel.last, start + length)
                _add_tile(low, high, is_new, 1.0, x, start + t, end - start - t)


@inlined
def _gather_tile(
    panel: Pointers, copies: Pointer, drawn: int, bit: int, t: int
) -> tuple[Lanes, Lanes]:
    low = high = v.like(copies, 0.0)
    signs, starts = v.advance(panel.signs, drawn), v.advance(panel.starts, drawn + bit)
    for segment in range(panel.first_segment, panel.last_segment):
        row, n_places = (
            (segment - panel.first_segment) * panel.pitch,
            segment_span(panel, segment)[1],
        )
        place = row + place_of(t, starts[row], n_places)
        low = low + v.flip_signs(v.load(copies, place), v.load(signs, place) << (31 - bit))
        place += LANES
        high = high + v.flip_signs(v.load(copies, place), v.load(signs, place) << (31 - bit))
    return low, high
