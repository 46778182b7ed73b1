"""One long row under a sparse matrix that is too large to keep.

Philox keeps the vector units busy, and the additions keep the memory ports busy. A processor looks
too short a way ahead to overlap two loops, so each block is added between the very rounds that draw
the next one.
"""

import functools
from typing import Any

from numba.core import cgutils

from . import vector as v
from .blocks import transpose
from .compiler import Pointer, Pointers, inlined, shared
from .entries import ROWS, counters, draw_others, store_slots
from .random import emit_philox, philox_block
from .vector import LANES


@inlined
def can_overlap(d: int) -> bool:
    """Otherwise some of the draws would have no entry to pair with."""
    return d == 1 or d % 4 == 0


@shared
def add_and_draw(
    stream: Pointers, table: Pointers, x: Pointer, after: int, products: Pointer, y: Pointer
) -> None:
    """Add a whole block of x to y, and replace the table by that of the block from ``after`` on."""
    d = table.nnz
    for j in range(0, table.block, LANES):
        v.prefetch(x, j + 4 * table.block)
        values = v.load(x, j)
        for k in range(j * d, (j + LANES) * d, LANES):
            v.store(products, k, values * v.like(x, v.load(table.weights, k)))
    for j in range(0, table.block, 4 * LANES if d == 1 else LANES):
        low, high = counters(after + j, d)
        for slot in range(0, d, 4):
            k = j * d + slot * LANES
            counter = low, v.words(high), v.words(slot >> 2), v.words(ROWS)
            old = v.advance(table.rows, k), v.advance(products, k)
            words = _philox_adding(stream.seed, counter, old[0], old[1], y)
            store_slots(stream, table, j, slot, transpose(words) if d == 1 else words)
        draw_others(stream, table, None, (after, j, table.block))


@v.operation(philox_block)
def _philox_adding(e: v.Emitter, seed: Any, counter: Any, rows: Any, products: Any, y: Any) -> Any:
    """`philox`, while 64 products are added to their rows of y."""
    b = e.builder

    def add(k: int) -> None:
        target = b.gep(y, [b.zext(b.load(cgutils.gep(b, rows, k)), cgutils.intp_t)])
        b.store(b.fadd(b.load(target), b.load(cgutils.gep(b, products, k))), target)

    jobs = [functools.partial(add, k) for k in range(4 * LANES)]
    return emit_philox(e, seed, cgutils.unpack_tuple(b, counter), jobs)
