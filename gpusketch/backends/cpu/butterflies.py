"""The Walsh-Hadamard transform of one run of memory.

Leaves are transformed in registers. Radix-8 passes then join them depth first, so
each pass finds its numbers in the smallest cache that can hold them.
"""

from typing import Any, NamedTuple

from . import vector as v
from .blocks import (
    across,
    flip_block,
    hadamard_whole,
    hadamard_within,
    load2,
    load4,
    load8,
    load16,
    scale_block,
    store_block,
)
from .compiler import Pointer, inlined, shared
from .processor import REGISTER_BYTES
from .vector import LANES

LEAF = 256 if REGISTER_BYTES == 64 else 64  # Half of the registers.
_load_leaf = load16 if LEAF == 256 else load4
_AHEAD = 1024


class Source(NamedTuple):
    """The input of a transform: scale D x, where x is zero, and not read, outside [start, stop)."""

    x: Pointer
    start: int
    stop: int
    bits: Pointer
    """The signs of D, if ``is_flipped``."""
    is_flipped: bool
    scale: float


@shared
def transform(source: Source, z: Pointer, y: Pointer, length: int) -> None:
    """y = H source, by way of z. The three may coincide; x and y may hold half floats."""
    x, start, stop, bits, is_flipped, scale = source
    if length < LEAF:
        for k in range(0, length, v.items_a_line(x)):
            v.prefetch(x, _AHEAD + k)
        _transform_short(source, z, y, length)
        return
    run = min(length, 8 * LEAF)
    for first in range(0, length, run):
        if first >= stop or first + run <= start:
            for k in range(first, first + run, LANES):
                v.store(z, k, v.like(z, 0.0))
        else:
            for j in range(first, first + run, LEAF):
                for k in range(0, LEAF, v.items_a_line(x)):
                    v.prefetch(x, j + _AHEAD + k)
                if j < start or j + LEAF > stop:
                    for k in range(j, j + LEAF, LANES):
                        v.store(z, k, v.load_masked(x, k, v.lanes_between(start - k, stop - k)))
                    block = _load_leaf(v.advance(z, j), LANES)
                else:
                    block = _load_leaf(v.advance(x, j), LANES)
                if is_flipped:
                    block = flip_block(block, v.advance(bits, j // LANES))
                if scale != 1:
                    block = scale_block(block, scale)
                if length == LEAF:
                    store_block(y, LANES, hadamard_whole(block))
                    return
                store_block(v.advance(z, j), LANES, hadamard_whole(block))
        join_finished(z, y, first + run, LEAF, length)
    if length == LEAF:  # It lay wholly outside the source.
        store_block(y, LANES, _load_leaf(z, LANES))


@inlined
def join_finished(z: Pointer, y: Pointer, done: int, stride: int, length: int) -> None:
    """Make the passes that z[:done] has just become ready for, from transforms of ``stride``."""
    while 8 * stride < length and done & (8 * stride - 1) == 0:
        part = v.advance(z, done - 8 * stride)
        join(part, part, stride, 8 * stride, stride)
        stride *= 8
    if stride < done == length:
        join(z, y, stride, length, stride)


@inlined
def _transform_short(source: Source, z: Pointer, y: Pointer, length: int) -> None:
    x, start, stop, bits, is_flipped, scale = source
    if 2 * LANES <= length <= stop and start <= 0 and not is_flipped:
        if length == 2 * LANES or LEAF == 4 * LANES:
            store_block(y, LANES, hadamard_whole(scale_block(load2(x, LANES), scale)))
        elif length == 4 * LANES:
            store_block(y, LANES, hadamard_whole(scale_block(load4(x, LANES), scale)))
        else:
            store_block(y, LANES, hadamard_whole(scale_block(load8(x, LANES), scale)))
        return
    # Padded with zeros to a vector, a shorter transform is the start of the longer one.
    for j in range(0, length, LANES):
        value = v.load_masked(x, j, v.lanes_between(start - j, min(stop, length) - j)) * scale
        if is_flipped:
            value = v.negate_where(value, v.bits_as_mask(bits[j // LANES]))
        if length <= LANES:
            v.store_masked(y, 0, hadamard_within(value), v.lanes_between(0, length))
            return
        v.store(z, j, hadamard_within(value))
    join(z, y, LANES, length, LANES)


def register_lanes(e: v.Emitter, base: Any) -> int:
    """The items of ``base`` that one register holds."""
    return REGISTER_BYTES * e.items_a_line(base) // v.CACHE_LINE


def _butterflies(radix: int) -> Any:
    @v.operation(v.nothing)
    def butterflies(e: v.Emitter, z: Any, y: Any, stride: Any) -> None:
        """One register of each part at a time, since eight whole vectors may not fit."""
        b, count = e.builder, register_lanes(e, z)
        for lane in range(0, LANES, count):
            places = [b.add(b.mul(stride, stride.type(k)), stride.type(lane)) for k in range(radix)]
            values = across(e, [e.load(z, place, count) for place in places])
            for place, value in zip(places, values, strict=True):
                e.store(y, place, value)

    return butterflies


_join2, _join4, _join8 = (_butterflies(radix) for radix in (2, 4, 8))


@shared
def join(z: Pointer, y: Pointer, stride: int, span: int, count: int) -> None:
    """Join 2, 4 or 8 transforms of length ``stride`` into one, at ``count`` places of each."""
    if span == 8 * stride:
        for k in range(0, count, LANES):
            _join8(v.advance(z, k), v.advance(y, k), stride)
    elif span == 4 * stride:
        for k in range(0, count, LANES):
            _join4(v.advance(z, k), v.advance(y, k), stride)
    else:
        for k in range(0, count, LANES):
            _join2(v.advance(z, k), v.advance(y, k), stride)
