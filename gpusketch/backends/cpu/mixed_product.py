"""X @ W for half floats in X and float32 in W, a mixture that BLAS does not take.

A panel of X is widened into the second-level cache, and a strip of W is packed into the first.
"""

from typing import Any

from numba.core import cgutils

from gpusketch.arrays import Array

from . import vector as v
from .compiler import kernel, pitch
from .processor import REGISTER_BYTES
from .vector import LANES

_GROUP = {64: 12, 32: 6, 16: 4}[REGISTER_BYTES]  # Rows whose sums stay in registers.
ROWS, DEPTH = 96, 256
_PITCH = DEPTH + LANES  # Of the panel, so that a group's rows lie in different cache sets.
WORK_ITEMS = ROWS * _PITCH + DEPTH * LANES


@v.operation(v.nothing)
def _add_group(
    e: v.Emitter, x: Any, w: Any, depth: Any, y: Any, step: Any, n_rows: Any, inside: Any
) -> None:
    """Add a group of rows of the panel, times the strip, to the first ``n_rows`` rows of y."""
    b, integer, zero = e.builder, depth.type, e.splat(y.type.pointee(0))
    totals = [cgutils.alloca_once_value(b, zero) for _ in range(_GROUP)]
    with cgutils.for_range(b, depth) as loop:
        weights = e.load(w, b.mul(loop.index, integer(LANES)))
        for row, total in enumerate(totals):
            value = e.splat(b.load(b.gep(x, [b.add(loop.index, integer(row * _PITCH))])))
            b.store(e.fma(weights, value, b.load(total)), total)
    is_whole = b.icmp_signed("==", b.bitcast(inside, v.I16), v.I16(-1))
    for row, total in enumerate(totals):
        at = b.mul(step, integer(row))
        with (
            b.if_then(b.icmp_signed("<", integer(row), n_rows), likely=True),
            b.if_else(is_whole, likely=True) as (whole, partial),
        ):
            with whole:
                e.store(y, at, b.fadd(e.load(y, at), b.load(total)))
            with partial:
                e.store_masked(y, at, b.fadd(e.load_masked(y, at, inside), b.load(total)), inside)


@kernel
def multiply_halves(X: Array, W: Array, work: Array, out: Array) -> None:
    (n_rows, width), m, panel = X.shape, W.shape[1], v.pointer(work)
    strip = v.advance(panel, ROWS * _PITCH)
    for top in range(0, n_rows, ROWS):
        count, y = min(ROWS, n_rows - top), v.advance(v.pointer(out), top * m)
        for k in range(count * m):
            y[k] = 0
        for first in range(0, width, DEPTH):
            depth = min(DEPTH, width - first)
            for row in range(-(-count // _GROUP) * _GROUP):
                x = v.advance(v.pointer(X), (top + min(row, count - 1)) * pitch(X) + first)
                for k in range(0, depth, LANES):
                    v.prefetch(x, 4 * pitch(X) + k)
                    if k + LANES <= depth:
                        values = v.load(x, k)
                    else:
                        values = v.load_masked(x, k, v.lanes_between(0, depth - k))
                    v.store(panel, row * _PITCH + k, values)
            for column in range(0, m, LANES):
                inside = v.lanes_between(0, m - column)
                w = v.advance(v.pointer(W), first * pitch(W) + column)
                for k in range(depth):
                    v.prefetch(w, k * pitch(W) + LANES)
                    v.store(strip, k * LANES, v.load_masked(w, k * pitch(W), inside))
                for row in range(0, count, _GROUP):
                    group, sums = v.advance(panel, row * _PITCH), v.advance(y, row * m + column)
                    _add_group(group, strip, depth, sums, m, count - row, inside)
