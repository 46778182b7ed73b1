"""Rotate rows in cache, with one read and one write of each.

Sixteen pieces lie across the lanes: the sixteenths of one row if its length allows, and otherwise
sixteen rows. Every stage then works on whole vectors, whatever the Hartley order, but for the four
Hadamard stages that join sixteenths.
"""

import math
from typing import Any, NamedTuple

from numba import types

from gpusketch.arrays import Array

from . import vector as v
from .blocks import hadamard_within, store_block
from .butterflies import join
from .compiler import Lanes, Pointer, Pointers, inlined, kernel, pitch, shared
from .rotation_quads import QUAD, load_columns, store_columns
from .vector import LANES

_LEAF_GROUPS = 8  # As many as one pass joins.


class Tables(NamedTuple):
    factors: Array
    """What multiplies the turned pieces before each round and at the end, and four more vectors."""
    waves: Array
    """Shape (h + 1, h, 2) for h = order // 2: cos and sin of 2π t k / order, with t, k from 1."""
    n_features: int
    length: int
    """Of a piece."""
    order: int
    """Of the Hartley transform."""


def work_size(tables: Tables) -> int:
    """The pieces as they lie, the pieces turned, and one group; turning overshoots a little."""
    return (2 * (tables.length + QUAD) + tables.order) * LANES


@kernel
def rotate(X: Array, tables: Tables, work: Array, out: Array) -> None:
    """Rows of X are padded with zeros, and rows of ``out`` may stop short."""
    n, length, size = tables.n_features, tables.length, tables.length * LANES
    at, together = v.pointers(tables), size // n
    flat = v.pointer(work)
    z = v.advance(flat, size + QUAD * LANES)
    last_factors = v.advance(at.factors, 3 * size)
    has_quads = together == 1 and length % QUAD == 0  # Then a whole row is turned where it lies.
    for first in range(0, len(X), together):
        x = v.advance(v.pointer(X), first * pitch(X))
        y = v.advance(v.pointer(out), first * pitch(out))
        count = min(together, len(X) - first)
        if has_quads and X.shape[1] == n:
            _turn(x, z, length)
        else:
            for row in range(together):
                width = X.shape[1] if row < count else 0
                _pad(v.advance(x, row * pitch(X)), width, v.advance(flat, row * n), n)
            _turn(flat, z, length)
        _rounds(at, z, size, v.advance(x, together * pitch(X)), together * X.shape[1])
        if has_quads and out.shape[1] == n:
            _turn_back(z, last_factors, y, length)
        else:
            _turn_back(z, last_factors, flat, length)
            for row in range(count):
                _copy(v.advance(flat, row * n), v.advance(y, row * pitch(out)), out.shape[1])


@inlined
def _turn(pieces: Pointer, z: Pointer, length: int) -> None:
    for j in range(0, length, QUAD):
        store_block(v.advance(z, j * LANES), LANES, load_columns(v.advance(pieces, j), length))


@inlined
def _turn_back(z: Pointer, factors: Pointer, pieces: Pointer, length: int) -> None:
    # Backwards, so that what the last columns spill into the next piece is overwritten.
    for j in range((length - 1) // QUAD * QUAD, -1, -QUAD):
        columns = _products(v.advance(z, j * LANES), v.advance(factors, j * LANES))
        store_columns(v.advance(pieces, j), length, columns)


@inlined
def _copy(x: Pointer, y: Pointer, count: int) -> None:
    whole = count - count % LANES
    for j in range(0, whole, LANES):
        v.store(y, j, v.load(x, j))
    if whole < count:
        inside = v.lanes_between(0, count - whole)
        v.store_masked(y, whole, v.load_masked(x, whole, inside), inside)


@inlined
def _pad(x: Pointer, count: int, y: Pointer, n: int) -> None:
    _copy(x, y, count)
    for j in range(count, n, LANES):
        v.store(y, j, v.like(y, 0))


@v.operation(lambda x, factors: types.UniTuple(v.Vector(x.dtype), QUAD))
def _products(e: v.Emitter, x: Any, factors: Any) -> Any:
    places = [v.I32(k * LANES) for k in range(QUAD)]
    return [e.builder.fmul(e.load(x, place), e.load(factors, place)) for place in places]


@inlined
def _rounds(tables: Pointers, z: Pointer, size: int, ahead: Pointer, n_ahead: int) -> None:
    """A group is the vectors of one Hartley transform. Groups are joined depth first."""
    group = tables.order * LANES
    n_groups = size // group
    leaf, fetched = min(n_groups, _LEAF_GROUPS), 0
    for turn in range(3):
        for first in range(0, n_groups, leaf):
            wanted = min(n_ahead, fetched + leaf * group // 2)
            while fetched < wanted:
                v.prefetch(ahead, fetched)
                fetched += v.items_a_line(ahead)
            factors = v.advance(tables.factors, turn * size + first * group)
            _mix_groups(tables, v.advance(z, first * group), factors, leaf, z, size)
            done, stride = first + leaf, 1
            while stride < n_groups and done & (min(8 * stride, n_groups) - 1) == 0:
                span = min(8 * stride, n_groups)
                part = v.advance(z, (done - span) * group)
                join(part, part, stride * group, span * group, stride * group)
                stride = span


@shared
def _mix_groups(
    tables: Pointers, x: Pointer, factors: Pointer, count: int, z: Pointer, size: int
) -> None:
    """The signs, the Hartley transform, and the stages across the lanes."""
    order, is_split = tables.order, size == tables.n_features
    for j in range(0, count * order * LANES, order * LANES):
        group, signs = v.advance(x, j), v.advance(factors, j)
        if order == 1:
            _store_group(group, _hartley1(group, signs), is_split)
        elif order == 3:
            _store_group(group, _hartley3(group, signs), is_split)
        elif order == 5:
            _store_group(group, _hartley5(group, signs), is_split)
        elif order == 7:
            _store_group(group, _hartley7(group, signs), is_split)
        else:
            _hartley(tables, group, signs, v.advance(z, size + QUAD * LANES), is_split)


@inlined
def _store_group(x: Pointer, block: Lanes, is_split: bool) -> None:
    if is_split:
        for k in range(len(block)):
            v.store(x, k * LANES, hadamard_within(block[k]))
    else:
        store_block(x, LANES, block)


@inlined
def _hartley(tables: Pointers, x: Pointer, signs: Pointer, pairs: Pointer, is_split: bool) -> None:
    """Entries k and -k enter as their sum and difference, which halves the multiply-adds."""
    half, end = tables.order // 2, tables.order * LANES
    head = total = v.load(x, 0) * v.load(signs, 0)
    for k in range(LANES, (half + 1) * LANES, LANES):
        a, b = v.load(x, k) * v.load(signs, k), v.load(x, end - k) * v.load(signs, end - k)
        store_block(v.advance(pairs, 2 * (k - LANES)), LANES, (a + b, a - b))
        total = total + (a + b)
    v.store(x, 0, total)
    for t in range(1, half + 1, 2):  # Two at a time keep the multipliers busy.
        waves = v.advance(tables.waves, 2 * half * (t - 1))
        even, next_even, odd, next_odd = head, head, v.like(x, 0), v.like(x, 0)
        for k in range(0, 2 * half, 2):
            a, b = v.load(pairs, k * LANES), v.load(pairs, (k + 1) * LANES)
            even, odd = v.fma(a, waves[k], even), v.fma(b, waves[k + 1], odd)
            next_even = v.fma(a, waves[2 * half + k], next_even)
            next_odd = v.fma(b, waves[2 * half + k + 1], next_odd)
        store_block(v.advance(x, t * LANES), LANES, (even + odd, next_even + next_odd))
        store_block(v.advance(x, end - t * LANES), -LANES, (even - odd, next_even - next_odd))
    if is_split:
        for k in range(0, end, LANES):
            v.store(x, k, hadamard_within(v.load(x, k)))


def _unrolled_hartley(order: int) -> Any:
    """`_hartley` in registers, without the stages across the lanes."""

    @v.operation(lambda x, signs: types.UniTuple(v.Vector(x.dtype), order))
    def hartley(e: v.Emitter, x: Any, signs: Any) -> Any:
        b, ks = e.builder, range(1, order // 2 + 1)
        at = [b.fmul(*(e.load(p, v.I32(k * LANES)) for p in (x, signs))) for k in range(order)]
        head, pairs = at[0], [(k, b.fadd(at[k], at[-k]), b.fsub(at[k], at[-k])) for k in ks]
        for t in ks:
            even, odd = head, None
            for k, total, difference in pairs:
                angle = 2 * math.pi * (t * k % order) / order
                cos, sin = (head.type([wave(angle)] * LANES) for wave in (math.cos, math.sin))
                even = e.fma(total, cos, even)
                odd = b.fmul(difference, sin) if odd is None else e.fma(difference, sin, odd)
            at[t], at[-t] = b.fadd(even, odd), b.fsub(even, odd)
            at[0] = b.fadd(at[0], pairs[t - 1][1])
        return at

    return hartley


_hartley1, _hartley3, _hartley5, _hartley7 = map(_unrolled_hartley, (1, 3, 5, 7))
