"""Move 16 x 16 blocks between rows in memory and vectors whose lanes run across those rows."""

from . import vector as v
from .blocks import load16, store_block, transpose
from .compiler import Lanes, Pointer, inlined
from .vector import LANES


@inlined
def load_turned(
    x: Pointer, x_pitch: int, count: int, start: int, stop: int, tile: Pointer
) -> Lanes:
    """The columns of a 16 x 16 block, with zeros outside ``count`` rows and [start, stop)."""
    if count < LANES or start > 0 or stop < LANES:
        for row in range(LANES):
            inside = v.lanes_between(start, stop if row < count else 0)
            v.store(tile, row * LANES, v.load_masked(x, row * x_pitch, inside))
        block = load16(tile, LANES)
    else:
        block = load16(x, x_pitch)
    return transpose(block)


@inlined
def store_turned(
    y: Pointer, y_pitch: int, count: int, stop: int, block: Lanes, tile: Pointer
) -> None:
    """Store vectors as the columns of a block, within ``count`` rows and ``stop`` columns."""
    is_whole = count == LANES and stop >= LANES
    store_block(y if is_whole else tile, y_pitch if is_whole else LANES, transpose(block))
    if not is_whole:
        for row in range(count):
            v.store_masked(y, row * y_pitch, v.load(tile, row * LANES), v.lanes_between(0, stop))
