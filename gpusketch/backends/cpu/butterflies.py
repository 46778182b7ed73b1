"""The Walsh-Hadamard transform of one run of memory.

Leaves of 256 numbers are transformed in registers. Radix-8 passes then join them depth first, so
each pass finds its numbers in the smallest cache that can hold them.
"""

from typing import NamedTuple

from . import vector as v
from .blocks import (
    flip_block,
    hadamard_across,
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
from .vector import LANES

LEAF = 256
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
    """y = H source, by way of z. The three may coincide; x may hold half floats."""
    x, start, stop, bits, is_flipped, scale = source
    if length < LEAF:
        for k in range(0, length, v.items_a_line(x)):
            v.prefetch(x, _AHEAD + k)
        _transform_short(source, z, y, length)
        return
    for j in range(0, length, LEAF):
        for k in range(0, LEAF, v.items_a_line(x)):
            v.prefetch(x, j + _AHEAD + k)
        if j < start or j + LEAF > stop:
            for k in range(j, j + LEAF, LANES):
                v.store(z, k, v.load_masked(x, k, v.lanes_between(start - k, stop - k)))
            block = load16(v.advance(z, j), LANES)
        else:
            block = load16(v.advance(x, j), LANES)
        if is_flipped:
            block = flip_block(block, v.advance(bits, j // LANES))
        if scale != 1:
            block = scale_block(block, scale)
        store_block(v.advance(y if length == LEAF else z, j), LANES, hadamard_whole(block))

        done, stride = j + LEAF, LEAF
        while stride < length and done & (min(8 * stride, length) - 1) == 0:
            span = min(8 * stride, length)
            target = y if span == length else v.advance(z, done - span)
            join(v.advance(z, done - span), target, stride, span, stride)
            stride = span


@inlined
def _transform_short(source: Source, z: Pointer, y: Pointer, length: int) -> None:
    x, start, stop, bits, is_flipped, scale = source
    if 2 * LANES <= length <= stop and start <= 0 and not is_flipped:
        if length == 2 * LANES:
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


@shared
def join(z: Pointer, y: Pointer, stride: int, span: int, count: int) -> None:
    """Join 2, 4 or 8 transforms of length ``stride`` into one, at ``count`` places of each."""
    if span == 8 * stride:
        for k in range(0, count, LANES):
            store_block(v.advance(y, k), stride, hadamard_across(load8(v.advance(z, k), stride)))
    elif span == 4 * stride:
        for k in range(0, count, LANES):
            store_block(v.advance(y, k), stride, hadamard_across(load4(v.advance(z, k), stride)))
    else:
        for k in range(0, count, LANES):
            store_block(v.advance(y, k), stride, hadamard_across(load2(v.advance(z, k), stride)))
