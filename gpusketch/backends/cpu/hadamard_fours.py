"""The fused Hadamard sketch of four rows at a time.

Gather instructions are slow. With four transforms interleaved, one plain load fetches a sample
for all of them. The arithmetic is that of the kernel for single rows, bit for bit.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpusketch.arrays import Array

from . import vector as v
from .blocks import hadamard_across, interleave, load8
from .butterflies import Source, transform
from .compiler import kernel, pitch
from .hashing import Buckets
from .vector import LANES

ROWS = 4
SHORTEST = 8 * LANES
_SKEW = 8 * LANES  # Keeps the rows of the scratch in different cache sets.


def work_size(length: int) -> int:
    return ROWS * (2 * length + _SKEW)


@v.operation(v.nothing)
def _weave(e: v.Emitter, woven: Any, stride: Any, *rows: Any) -> None:
    b = e.builder
    for k, vectors in enumerate(zip(*(cgutils.unpack_tuple(b, row) for row in rows), strict=True)):
        target = b.gep(woven, [b.mul(stride, stride.type(k))])
        for i, value in enumerate(interleave(e, list(vectors))):
            e.store(target, stride.type(i * LANES), value)


@v.operation(lambda z, *others: types.UniTuple(v.Vector(z.dtype), ROWS))
def _sum_buckets(e: v.Emitter, z: Any, places: Any, weights: Any, size: Any, upcoming: Any) -> Any:
    """A group of 16 buckets for each row. Each slot also prefetches 128 numbers."""
    b, four = e.builder, ir.VectorType(z.type.pointee, ROWS)
    sums = [cgutils.alloca_once_value(b, four([0.0] * ROWS)) for _ in range(LANES)]
    samples, name = (
        b.bitcast(z, four.as_pointer()),
        f"llvm.fmuladd.v{ROWS}{four.element.intrinsic_name}",
    )
    with cgutils.for_range(b, size) as loop:
        first = b.mul(loop.index, size.type(LANES))
        for lane, total in enumerate(sums):
            k = b.add(first, size.type(lane))
            sample = b.load(
                b.gep(samples, [b.zext(b.load(b.gep(places, [k])), size.type)]), align=1
            )
            weight = e.splat(b.fpext(b.load(b.gep(weights, [k])), four.element))
            factor = e.shuffle(weight, weight, [0] * ROWS)
            b.store(e.call(name, four, sample, factor, b.load(total)), total)
        for line in range(0, 8 * LANES, e.items_a_line(z)):
            e.prefetch(upcoming, b.add(b.mul(first, size.type(8)), size.type(line)))
    parts = [b.load(total) for total in sums]
    while len(parts) > 1:
        lanes = list(range(2 * parts[0].type.count))
        parts = [e.shuffle(*pair, lanes) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return [
        e.shuffle(parts[0], parts[0], list(range(row, ROWS * LANES, ROWS))) for row in range(ROWS)
    ]


@kernel
def apply(
    X: Array, first: int, bits: Array, buckets: Buckets, length: int, work: Array, out: Array
) -> None:
    """For a multiple of four rows, each of which is one chunk."""
    (n_rows, width), m, z = X.shape, out.shape[1], v.pointer(work)
    places, _, weights, size, scale = v.pointers(buckets)
    eighth, spacing = length // 8, length + _SKEW
    woven = v.advance(z, ROWS * spacing)
    for row in range(0, n_rows, ROWS):
        for k in range(ROWS):
            for j in range(0, length, eighth):
                x, own = (
                    v.advance(v.pointer(X), (row + k) * pitch(X) + j - first),
                    v.advance(z, k * spacing + j),
                )
                flips = v.advance(v.pointer(bits), j // LANES)
                source = Source(x, first - j, first + width - j, flips, True, 1.0)
                transform(source, own, own, eighth)
        # The pass that joins the eighths also interleaves the rows.
        for j in range(0, eighth, LANES):
            _weave(
                v.advance(woven, ROWS * j),
                ROWS * eighth,
                hadamard_across(load8(v.advance(z, j), eighth)),
                hadamard_across(load8(v.advance(z, j + spacing), eighth)),
                hadamard_across(load8(v.advance(z, j + 2 * spacing), eighth)),
                hadamard_across(load8(v.advance(z, j + 3 * spacing), eighth)),
            )

        y, upcoming = (
            v.advance(v.pointer(out), row * m),
            v.advance(v.pointer(X), (row + ROWS) * pitch(X)),
        )
        for b in range(0, m, LANES):
            table = v.advance(places, b * size), v.advance(weights, b * size)
            ahead = v.advance(upcoming, 8 * b * size) if 8 * b * size < ROWS * width else upcoming
            totals, inside = _sum_buckets(woven, *table, size, ahead), v.lanes_between(0, m - b)
            for k in range(ROWS):
                v.store_masked(y, k * m + b, totals[k] * scale, inside)
