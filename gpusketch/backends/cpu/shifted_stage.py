"""Bring a few blocks of one row into cache, from one array or many, in any mix of float types.

Each block is laid between its own end and its own start, so that a shifted read never wraps.
Of long blocks that need no widening only the ends are copied, and the rest is read where it lies.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types

from gpusketch.arrays import Array, address

from . import halves
from . import vector as v
from .compiler import Pointer, Pointers, inlined
from .shifted_draws import TILE, copy_tile
from .vector import LANES

# The columns of `describe`. An origin is the address that feature 0 of the first row would have.
_ORIGIN, _PITCH, _ITEM_BYTES, _FIRST, _LAST, _TYPE = range(6)
_N_FIELDS = 6
_FLOAT16, _BFLOAT16 = ord("e"), ord("E")


class Stage(NamedTuple):
    """Room for ``n_blocks``, a divisor of the group, that lie ``pitch`` items apart."""

    room: Array
    pitch: int
    n_blocks: int
    copies_ends_only: int
    parts: Array
    n_parts: int


class Run(NamedTuple):
    """The blocks that are staged. A tile that starts below ``n_inner`` is read from ``source``."""

    block: int
    stop: int
    source: Pointer
    n_inner: int


def describe(parts: Sequence[tuple[int, Array]]) -> Array:
    """Where pairs (offset, X) lie. The caller keeps the arrays alive."""
    rows = []
    for first, X in parts:
        size, last = X.itemsize, first + X.shape[1]
        rows.append((address(X) - first * size, X.strides[0], size, first, last, ord(X.dtype.char)))
    return np.array(rows, np.int64)


def stage_pitch(block_length: int, n_long: int) -> int:
    """A block follows its last tile. For long segments, a zero and its first tile follow it."""
    return TILE + -(-(block_length + (n_long > 0) * (1 + TILE)) // LANES) * LANES


def _caster(pointer_type: Any) -> Any:
    @v.operation(lambda model, address: pointer_type(model))
    def at_address(e: v.Emitter, model: Any, address: Any) -> Any:
        return e.builder.inttoptr(address, e.context.get_value_type(pointer_type(e.types[0])))

    return at_address


_as_model = _caster(lambda model: model)
_as_float16 = _caster(lambda _: types.CPointer(halves.BY_CHARACTER["e"]))
_as_bfloat16 = _caster(lambda _: types.CPointer(halves.BY_CHARACTER["E"]))
_as_bytes = _caster(lambda _: types.CPointer(types.uint8))


@inlined
def find_part(stage: Pointers, index: int, feature: int) -> int:
    """The first part from ``index`` on that ends after this feature, or the last of all."""
    while index + 1 < stage.n_parts and stage.parts[index * _N_FIELDS + _LAST] <= feature:
        index += 1
    return index


@inlined
def _address(part: Pointer, row: int, feature: int) -> int:
    found: int = part[_ORIGIN] + row * part[_PITCH] + feature * part[_ITEM_BYTES]
    return found


@inlined
def bytes_at(stage: Pointers, index: int, row: int, feature: int) -> tuple[Pointer, int]:
    """Where to prefetch a feature that lies in part ``index`` or later, and the size of an item."""
    part = v.advance(stage.parts, find_part(stage, index, feature) * _N_FIELDS)
    return _as_bytes(part, _address(part, row, feature)), part[_ITEM_BYTES]


@inlined
def copy_run(panel: Pointers, stage: Pointers, index: int, row: int, block: int, stop: int) -> Run:
    """Stage these blocks, which begin in part ``index`` or before it. Missing features are zero."""
    length, part = panel.block_length, v.advance(stage.parts, index * _N_FIELDS)
    first, last, copies = block * length, stop * length, v.advance(stage.room, TILE)
    source, n_inner = _as_model(copies, _address(part, row, first)), 0
    is_whole = part[_FIRST] <= first and last <= part[_LAST]
    if is_whole and stage.copies_ends_only and part[_ITEM_BYTES] > 2:
        n_inner = length - TILE + 1
        for k in range(stop - block):
            copy_tile(source, k * length, copies, k * stage.pitch)
            copy_tile(source, (k + 1) * length - TILE, copies, k * stage.pitch + length - TILE)
    else:
        for t in range(0, 0 if is_whole else (stop - block) * stage.pitch, LANES):
            v.store(stage.room, t, v.like(copies, 0.0))
        while index < stage.n_parts and part[_FIRST] < last:
            at, span = _address(part, row, first), (part[_FIRST] - first, part[_LAST] - first)
            if part[_TYPE] == _FLOAT16:
                _copy_blocks(_as_float16(part, at), span, stop - block, length, copies, stage.pitch)
            elif part[_TYPE] == _BFLOAT16:
                _copy_blocks(
                    _as_bfloat16(part, at), span, stop - block, length, copies, stage.pitch
                )
            else:
                _copy_blocks(_as_model(copies, at), span, stop - block, length, copies, stage.pitch)
            index, part = index + 1, v.advance(part, _N_FIELDS)
    for k in range(stop - block):
        copy = v.advance(copies, k * stage.pitch)
        copy_tile(copy, length - TILE, copy, -TILE)
        if panel.n_long:
            copy_tile(copy, 0, copy, length + 1)
            copy[length] = 0
    return Run(block, stop, source, n_inner)


@inlined
def _copy_blocks(
    x: Pointer, span: tuple[int, int], n_blocks: int, length: int, copies: Pointer, pitch: int
) -> None:
    """Copy the items of ``x`` within ``span``, each to its place in its block."""
    for k in range(n_blocks):
        source, copy = v.advance(x, k * length), v.advance(copies, k * pitch)
        t, end = max(0, span[0] - k * length), min(length, span[1] - k * length)
        if end - t >= TILE:
            while t < end - TILE:
                copy_tile(source, t, copy, t)
                t += TILE
            copy_tile(source, end - TILE, copy, end - TILE)
        elif end - t >= LANES:
            v.store(copy, t, v.like(copy, v.load(source, t)))
            v.store(copy, end - LANES, v.like(copy, v.load(source, end - LANES)))
        else:
            while t < end:
                copy[t] = v.item(source, t)
                t += 1
