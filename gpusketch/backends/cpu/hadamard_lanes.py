"""The fused Hadamard sketch of many rows, with lanes across the rows.

No stage then needs a shuffle, and one plain load fetches a sample for 16 rows. Samples are so cheap
that short chunks, which stay in cache, beat the whole transform. `hadamard_rows` explains chunks.
"""

from typing import Any, NamedTuple

from gpusketch.arrays import Array

from . import tiles
from . import vector as v
from .blocks import across, load4, scale_block, store_block
from .butterflies import join_finished, register_lanes
from .compiler import Pointer, Pointers, inlined, kernel
from .hashing import Buckets, weights_for
from .vector import LANES

BLOCK = 64
"""Columns that enter the tile at a time, and so the shortest chunk."""
_AHEAD = 512  # Columns of packed rows that are prefetched as one run.


class Work(NamedTuple):
    tile: Array
    """Of shape (chunk, lanes), both powers of two."""
    sums: Array
    """A tile of the outputs, rounded up to 16."""
    factors: Array
    """Room for the signs of a block, or the weights of 16 buckets."""


@kernel
def apply(X: Array, first: int, bits: Array, buckets: Buckets, work: Work, out: Array) -> None:
    """``bits`` starts with the chunk that holds feature ``first``."""
    (n_rows, width), m, (chunk, lanes) = X.shape, out.shape[1], work.tile.shape
    table, (z, sums, factors), lead = v.pointers(buckets), v.pointers(work), first % chunk
    for row in range(0, n_rows, lanes):
        source, target = tiles.rows_of(X, row, lanes), tiles.rows_of(out, row, lanes)
        run = _AHEAD if source.column_step == 1 else BLOCK
        ahead = tiles.upcoming(source, 0, 0, width)
        for origin in range(-lead, width, chunk):
            for k in range(0, chunk, BLOCK):
                j, block = origin + k, v.advance(z, k * lanes)
                start, stop = max(0, -j), min(BLOCK, width - j)
                if stop - start < BLOCK:
                    tiles.clear(block, BLOCK * lanes)
                if start < stop:
                    if (j + lead) % run == 0:
                        ahead = tiles.upcoming(source, j + run, run, width)
                    tiles.fill(
                        source, j + start, stop - start, v.advance(block, start * lanes), lanes
                    )
                    flips = v.advance(v.pointer(bits), (j + lead) // LANES)
                    for i in range(0, BLOCK, LANES):
                        is_flipped = v.bits_as_mask(flips[i // LANES])
                        v.store(factors, i, v.negate_where(v.like(factors, 1.0), is_flipped))
                    for i in range(0, BLOCK, 8):
                        ahead = tiles.fetch(ahead, 8 * lanes // v.items_a_line(source.x) + 1)
                        for lane in range(i * lanes, (i + 1) * lanes, LANES):
                            _first_pass(v.advance(block, lane), lanes, v.advance(factors, i))
                stride = 8 * lanes if start < stop else BLOCK * lanes
                join_finished(z, z, (k + BLOCK) * lanes, stride, chunk * lanes)

            is_first, is_last = origin <= 0, origin + chunk >= width
            for b in range(0, m, LANES):
                own = sums if is_first and is_last else v.advance(sums, b * lanes)
                for k in range(0, table.size * LANES, LANES):
                    weights = weights_for(table, b * table.size + k, (first + origin) // chunk)
                    v.store(factors, k, v.like(factors, weights))
                _sum_buckets(z, lanes, table, b, factors, is_first, own)
                if is_last:
                    tiles.drain(own, lanes, min(LANES, m - b), 1.0, target, b)


@v.operation(v.nothing)
def _first_pass(e: v.Emitter, z: Any, stride: Any, signs: Any) -> None:
    """Flip 16 lanes of eight columns, and transform them."""
    b, count = e.builder, register_lanes(e, z)
    for lane in range(0, LANES, count):
        places = [b.add(b.mul(stride, stride.type(k)), stride.type(lane)) for k in range(8)]
        values = []
        for k, place in enumerate(places):
            sign = e.load(signs, v.I32(k), 1)
            values.append(b.fmul(e.load(z, place, count), e.shuffle(sign, sign, [0] * count)))
        for place, value in zip(places, across(e, values), strict=True):
            e.store(z, place, value)


@inlined
def _sum_buckets(
    z: Pointer, lanes: int, table: Pointers, first: int, weights: Pointer, is_new: bool, y: Pointer
) -> None:
    """Set, or add to, the tile y of 16 outputs from ``first`` on."""
    for bucket in range(0, LANES, 4):
        r, w = v.advance(table.places, first * table.size + bucket), v.advance(weights, bucket)
        for lane in range(0, lanes, LANES):
            part, own = v.advance(z, lane), v.advance(y, bucket * lanes + lane)
            a = b = c = d = v.like(z, 0.0)
            for k in range(0, table.size * LANES, LANES):
                a = v.fma(v.load(part, r[k] * lanes), w[k], a)
                b = v.fma(v.load(part, r[k + 1] * lanes), w[k + 1], b)
                c = v.fma(v.load(part, r[k + 2] * lanes), w[k + 2], c)
                d = v.fma(v.load(part, r[k + 3] * lanes), w[k + 3], d)
            a, b, c, d = scale_block((a, b, c, d), table.scale)
            if not is_new:
                old = load4(own, lanes)
                a, b, c, d = a + old[0], b + old[1], c + old[2], d + old[3]
            store_block(own, lanes, (a, b, c, d))
