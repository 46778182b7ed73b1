"""A shifted sketch and its transpose, one row at a time, with lanes across neighbouring outputs.

A tile of outputs sums a few staged blocks in registers, while the next blocks are fetched.
"""

from typing import Any

import numpy as np

from gpusketch.arrays import Array

from . import vector as v
from .compiler import Lanes, Pointer, Pointers, inlined, kernel, pitch
from .processor import FEATURES, REGISTER_BYTES
from .shifted_draws import GROUP, TILE, Panel, copy_tile, place_of, row_of, segment_span
from .shifted_stage import Run, Stage, bytes_at, copy_run, find_part
from .vector import LANES

# AVX2 blends on a top bit in one instruction, but needs two to flip a sign. The sums are the same.
_BLENDS = REGISTER_BYTES == 32 and "fma" in FEATURES


@kernel
def add_rows(
    staging: Stage, top: int, arrays: Panel, is_first: bool, scale: float, out: Array
) -> None:
    """``out = scale * (out + the sketch of the rows from top on)`` in the panel's segments.

    With ``is_first``, ``out`` counts as zero.
    """
    panel, stage, y_pitch = v.pointers(arrays), v.pointers(staging), pitch(out)
    length, n_segments = panel.block_length, panel.last_segment - panel.first_segment
    first_block, last_block = panel.first // length, (panel.last - 1) // length + 1
    first_part = find_part(stage, 0, panel.first)
    # For each block that it sums, a segment fetches its share of a later block, a tile at a time.
    share = (length + n_segments - 1) // n_segments
    stride = (share - 1) // ((length + TILE - 1) // TILE) + 1
    for row in range(top, top + len(out)):
        y, block, part = v.advance(v.pointer(out), (row - top) * y_pitch), first_block, first_part
        while block < last_block:
            stop = min((block | (stage.n_blocks - 1)) + 1, last_block)
            part = find_part(stage, part, block * length)
            run = copy_run(panel, stage, part, row, block, stop)
            is_new, factor = is_first and block == first_block, scale if stop == last_block else 1.0
            later_row, later = row, stop * length
            if stop == last_block and len(out) > 1:
                part, later_row, later = first_part, row + 1, panel.first
            for segment in range(panel.first_segment, panel.last_segment):
                origin, n_places = segment_span(panel, segment)
                drawn, (ahead, size) = (
                    row_of(panel, block, segment),
                    bytes_at(stage, part, later_row, later),
                )
                later += (stop - block) * share
                for place in range(0, n_places, TILE):
                    low, high = _sum_tile(panel, stage, run, drawn + place, ahead, stride * size)
                    ahead = v.advance(ahead, (stop - block) * stride * size)
                    _add_tile(low, high, is_new, factor, y, origin + place, n_places - place)
            block = stop


@inlined
def _sum_tile(
    panel: Pointers, stage: Pointers, run: Run, tile: int, ahead: Pointer, stride: int
) -> tuple[Lanes, Lanes]:
    """The last block comes first, so that doubling a word brings the next sign to the top."""
    starts = v.advance(panel.starts, tile + (run.block & (GROUP - 1)))
    low_signs = v.load(panel.signs, tile) << (-run.stop & (GROUP - 1))
    high_signs = v.load(panel.signs, tile + LANES) << (-run.stop & (GROUP - 1))
    low = high = v.like(stage.room, 0.0)
    # As a constant, LLVM would load it again for every block, and loads bound this loop.
    one = v.like(stage.room, min(stage.n_blocks, 1))
    for k in range(run.stop - run.block - 1, -1, -1):
        if np.uint64(starts[k]) < np.uint64(run.n_inner):
            source = v.advance(run.source, k * panel.block_length + starts[k])
        else:
            source = v.advance(stage.room, k * stage.pitch + TILE + starts[k])
        low = _add_signed(low, v.load(source, 0), low_signs, one)
        high = _add_signed(high, v.load(source, LANES), high_signs, one)
        low_signs, high_signs = low_signs + low_signs, high_signs + high_signs
        v.prefetch(ahead, 0)
        ahead = v.advance(ahead, stride)
    return low, high


@v.operation(v.first_type)
def _add_blended(e: v.Emitter, total: Any, value: Any, signs: Any, one: Any) -> Any:
    is_negative = e.builder.icmp_signed("<", signs, signs.type(0))
    return e.fma(value, e.builder.select(is_negative, e.builder.fneg(one), one), total)


@inlined
def _add_signed(total: Lanes, value: Lanes, signs: Lanes, one: Lanes) -> Lanes:
    """Subtract where the top bit of ``signs`` is set, and add elsewhere."""
    return _add_blended(total, value, signs, one) if _BLENDS else total + v.flip_signs(value, signs)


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
