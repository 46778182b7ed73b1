"""The fused Hadamard sketch of many rows, with lanes across the rows.

No stage then needs a shuffle, and one plain load fetches a sample for 8 rows. Samples are so cheap
that short chunks, which stay in cache, beat the whole transform. `hadamard_rows` explains chunks.
"""

from typing import Any, NamedTuple

from numba.core import cgutils

from gpusketch.arrays import Array

from . import lookahead, tiles
from . import vector as v
from .blocks import across
from .butterflies import join_finished
from .compiler import Pointer, inlined, kernel
from .hashing import Buckets, weights_for
from .tiles import STRIP, Rows
from .vector import LANES

BLOCK = 64
"""Columns that enter the tile at a time, and so the shortest chunk."""


class Work(NamedTuple):
    tile: Array
    """Of shape (chunk, lanes), both powers of two."""
    sums: Array
    """A tile of the outputs, rounded up to 16."""
    factors: Array
    """Room for the signs of a block, or the weights of 16 buckets."""


@kernel
def apply(
    X: Array, first: int, bits: Array, buckets: Buckets, work: Work, wide: int | None, out: Array
) -> None:
    """``bits`` starts with the chunk that holds feature ``first``.

    ``wide`` is the number of lanes, a multiple of 16, or None for one strip of packed rows.
    """
    (n_rows, width), m, chunk = X.shape, out.shape[1], len(work.tile)
    lanes = STRIP if wide is None else wide
    table, (z, sums, factors), lead = v.pointers(buckets), v.pointers(work), first % chunk
    ahead = lookahead.start(tiles.rows_of(X, 0, lanes), width)
    for row in range(0, n_rows, lanes):
        source, target = tiles.rows_of(X, row, lanes), tiles.rows_of(out, row, lanes)
        if wide is not None:
            ahead = lookahead.start(source, width)
        for origin in range(-lead, width, chunk):
            for k in range(0, chunk, BLOCK):
                j, block = origin + k, v.advance(z, k * lanes)
                start, stop = max(0, -j), min(BLOCK, width - j)
                if stop - start < BLOCK:
                    tiles.clear(block, BLOCK * lanes)
                if start < stop:
                    ahead = lookahead.note_read(ahead, source, j + start, j + stop)
                    flips = v.advance(v.pointer(bits), (j + lead) // LANES)
                    for i in range(0, BLOCK, LANES):
                        is_flipped = v.bits_as_mask(flips[i // LANES])
                        v.store(factors, i, v.negate_where(v.like(factors, 1.0), is_flipped))
                    _enter(source, j, range(start, stop), factors, block, wide)
                    ahead = lookahead.step(ahead)
                stride = 8 * lanes if start < stop else BLOCK * lanes
                join_finished(z, z, (k + BLOCK) * lanes, stride, chunk * lanes)
                ahead = lookahead.step(ahead)

            is_first, is_last = origin <= 0, origin + chunk >= width
            for b in range(0, m, LANES):
                own = sums if is_first and is_last else v.advance(sums, b * lanes)
                places = v.advance(table.places, b * table.size)
                for k in range(0, table.size * LANES, LANES):
                    weights = weights_for(table, b * table.size + k, (first + origin) // chunk)
                    v.store(factors, k, v.like(factors, weights))
                for i in range(0, LANES, 8 if wide is None else 4):
                    r, w, y = v.advance(places, i), v.advance(factors, i), v.advance(own, i * lanes)
                    if wide is None:
                        _sum_narrow(z, lanes, r, w, table.size, is_first, y)
                    else:
                        for lane in range(0, lanes, LANES):
                            part, total = v.advance(z, lane), v.advance(y, lane)
                            _sum_wide(part, lanes, r, w, table.size, is_first, total)
                    ahead = lookahead.step(ahead)
                if is_last:
                    tiles.drain(own, lanes, min(LANES, m - b), table.scale, target, b)


@inlined
def _enter(rows: Rows, j: int, real: range, signs: Pointer, z: Pointer, wide: int | None) -> None:
    """Bring the block from column j on into the tile, flipped and transformed in eights.

    Only the ``real`` columns of the block exist.
    """
    lanes, width = STRIP if wide is None else wide, real.stop - real.start
    if wide is None and width == BLOCK:
        for i in range(0, BLOCK, 8):
            x, y = v.advance(rows.x, j + i), v.advance(z, i * STRIP)
            _turn_in(x, rows.row_step, rows.n_rows, v.advance(signs, i), y)
        return
    tiles.fill(rows, j + real.start, width, v.advance(z, real.start * lanes), lanes)
    for i in range(0, BLOCK, 8):
        for lane in range(i * lanes, (i + 1) * lanes, STRIP):
            _first_pass(v.advance(z, lane), lanes, v.advance(signs, i))


def _store_flipped(e: v.Emitter, columns: list[Any], signs: Any, z: Any, lanes: Any) -> None:
    """Flip eight columns of a strip, and store their transform."""
    b, values = e.builder, []
    for k, column in enumerate(columns):
        sign = e.load(signs, v.I32(k), 1)
        values.append(b.fmul(column, e.shuffle(sign, sign, [0] * STRIP)))
    for k, value in enumerate(across(e, values)):
        e.store(z, b.mul(lanes, lanes.type(k)), value)


@v.operation(v.nothing)
def _turn_in(e: v.Emitter, x: Any, step: Any, n_rows: Any, signs: Any, z: Any) -> None:
    """`_first_pass` straight from packed rows, with no copy."""
    halves = (tiles.load_turned(e, cgutils.gep(e.builder, x, k), step, n_rows) for k in (0, 4))
    _store_flipped(e, [column for half in halves for column in half], signs, z, step.type(STRIP))


@v.operation(v.nothing)
def _first_pass(e: v.Emitter, z: Any, lanes: Any, signs: Any) -> None:
    columns = [e.load(z, e.builder.mul(lanes, lanes.type(k)), STRIP) for k in range(8)]
    _store_flipped(e, columns, signs, z, lanes)


def _summer(count: int) -> Any:
    @v.operation(v.nothing)
    def sum_buckets(
        e: v.Emitter, z: Any, lanes: Any, places: Any, weights: Any, size: Any, is_new: Any, y: Any
    ) -> None:
        """Set, or add to, 64 sums: ``count`` lanes each of a few buckets."""
        b, integer, zero = e.builder, size.type, e.address(y, size, count).type.pointee(0)
        targets = [b.mul(lanes, integer(k)) for k in range(64 // count)]
        totals = [cgutils.alloca_once_value(b, zero) for _ in targets]
        with b.if_then(b.not_(is_new)):
            for at, total in zip(targets, totals, strict=True):
                b.store(e.load(y, at, count), total)
        with cgutils.for_range(b, size) as loop:
            for k, total in enumerate(totals):
                sample = b.add(b.mul(loop.index, integer(LANES)), integer(k))
                place = b.mul(b.zext(b.load(b.gep(places, [sample])), integer), lanes)
                weight = e.load(weights, sample, 1)
                weight = e.shuffle(weight, weight, [0] * count)
                b.store(e.fma(e.load(z, place, count), weight, b.load(total)), total)
        for at, total in zip(targets, totals, strict=True):
            e.store(y, at, b.load(total))

    return sum_buckets


_sum_narrow, _sum_wide = _summer(STRIP), _summer(LANES)
