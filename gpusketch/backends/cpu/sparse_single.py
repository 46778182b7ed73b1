"""Sparse kernels that take one row at a time: few rows, huge m, and CSR input."""

from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils

from gpusketch.arrays import Array

from . import vector as v
from .compiler import Pointer, inlined, kernel, pitch
from .entries import Stream, Table, block_at, generate, place_of
from .sparse_stream import add_and_draw, can_overlap
from .vector import LANES

SHARING = 4
"""Rows that take turns with each generated block, and so share its cost."""


class Nonzeros(NamedTuple):
    """Some rows of a CSR matrix; ``indptr`` need not start at 0."""

    data: Array
    indices: Array
    indptr: Array
    offset: int
    """The first feature."""


@kernel
def scatter(
    X: Array, first: int, stream: Stream | None, table: Table, scale: float, work: Array, out: Array
) -> None:
    """Sketch rows that start with feature ``first``. A stream needs ``work`` for one block."""
    (n_rows, width), m, d, block = X.shape, out.shape[1], table.nnz, table.block
    x_pitch, factor, sharing = pitch(X), out.dtype.type(scale), 1 if stream is None else SHARING
    for top in range(0, n_rows, sharing):
        results, count = v.advance(v.pointer(out), top * m), min(sharing, n_rows - top)
        for i in range(count * m):
            results[i] = 0
        rows, weights = block_at(stream, table, first - first % block)
        for j in range(-(first % block), width, block):
            is_last = j + block >= width
            overlaps = stream is not None and j >= 0 and not is_last and can_overlap(d)
            for row in range(count):
                x, y = (
                    v.advance(v.pointer(X), (top + row) * x_pitch + j),
                    v.advance(results, row * m),
                )
                if stream is not None and row == count - 1 and overlaps:
                    after, products = first + j + block, v.pointer(work)
                    add_and_draw(v.pointers(stream), v.pointers(table), x, after, products, y)
                    continue
                for column in range(max(0, -j) & -LANES, min(block, width - j), LANES):
                    values = v.load_masked(
                        x, column, v.lanes_between(-j - column, width - j - column)
                    )
                    for k in range(column * d, (column + LANES) * d, LANES):
                        v.add_at(y, v.advance(rows, k), values * v.like(x, v.load(weights, k)))
            if not (is_last or overlaps):
                rows, weights = block_at(stream, table, first + j + block)
        for i in range(count * m):
            results[i] *= factor


@v.operation(v.nothing)
def _add_four(e: v.Emitter, y: Any, rows: Any, weights: Any, value: Any) -> None:
    """Four slots of one column. Their rows are distinct, so all loads may precede the stores."""
    b, slots = e.builder, range(0, 4 * LANES, LANES)
    targets = [b.gep(y, [b.zext(b.load(cgutils.gep(b, rows, k)), cgutils.intp_t)]) for k in slots]
    sums = []
    for k, target in zip(slots, targets, strict=True):
        weight = b.fpext(b.load(cgutils.gep(b, weights, k)), value.type)
        name = f"llvm.fmuladd.{value.type.intrinsic_name}"
        sums.append(e.call(name, value.type, weight, value, b.load(target)))
    for total, target in zip(sums, targets, strict=True):
        b.store(total, target)


@kernel
def scatter_csr(
    X: Nonzeros, stream: Stream, columns: Array, room: Table, scale: float, out: Array
) -> None:
    """Entries are generated for ``len(columns)`` nonzeros at a time, whatever rows they are in."""
    (data, indices, indptr, offset), m, d = X, stream.m, room.nnz
    table, wanted = v.pointers(room), v.pointer(columns)
    values, factor, last = v.pointer(data), out.dtype.type(scale), indptr[len(out)]
    start: Any = np.int64(indptr[0])
    stop = start
    for row in range(len(out)):
        y = v.advance(v.pointer(out), row * m)
        for i in range(m):
            y[i] = 0
        nonzero: Any = np.int64(indptr[row])
        end = indptr[row + 1]
        while nonzero < end:
            if nonzero == stop:
                start, stop = stop, min(stop + len(columns), last)
                for k in range(stop - start):
                    wanted[k] = v.pointer(indices)[start + k]
                generate(v.pointers(stream), wanted, offset, stop - start, table)
            # The row's nonzeros that lie in one group of the table.
            place = nonzero - start
            count = min(end - nonzero, LANES - (place & 15))
            first, value = place_of(place, d), v.advance(values, nonzero)
            r, w = v.advance(table.rows, first), v.advance(table.weights, first)
            if d == 8:  # The default, without a loop over its slots.
                for lane in range(count):
                    _add_eight(y, v.advance(r, lane), v.advance(w, lane), value[lane] * factor)
            else:
                for lane in range(count):
                    _add_column(y, v.advance(r, lane), v.advance(w, lane), d, value[lane] * factor)
            nonzero += count


@inlined
def _add_eight(y: Pointer, rows: Pointer, weights: Pointer, value: float) -> None:
    _add_four(y, rows, weights, value)
    _add_four(y, v.advance(rows, 4 * LANES), v.advance(weights, 4 * LANES), value)


@inlined
def _add_column(y: Pointer, rows: Pointer, weights: Pointer, d: int, value: float) -> None:
    for _ in range(d >> 2):
        _add_four(y, rows, weights, value)
        rows, weights = v.advance(rows, 4 * LANES), v.advance(weights, 4 * LANES)
    for k in range(0, (d & 3) * LANES, LANES):
        y[rows[k]] += weights[k] * value


@kernel
def scatter_tall_csr(A: Nonzeros, used: Array, table: Table, scale: float, out: Array) -> None:
    """Add the ``used`` rows of A, whose entries the table holds, to the rows of ``out``."""
    (rows, weights, d, _), factor = v.pointers(table), out.dtype.type(scale)
    data, indices, indptr, _ = v.pointers(A)
    for k in range(len(used)):
        first, start, stop = place_of(k, d), indptr[used[k]], indptr[used[k] + 1]
        for place in range(first, first + d * LANES, LANES):
            y, size = v.advance(v.pointer(out), rows[place] * out.shape[1]), weights[place] * factor
            for nonzero in range(start, stop):
                y[indices[nonzero]] += size * data[nonzero]


@kernel
def gather(
    Y: Array, first: int, stream: Stream | None, table: Table, scale: float, out: Array
) -> None:
    """The adjoint, for the features from ``first``, which starts a block, on."""
    (n_rows, width), d, block = out.shape, table.nnz, table.block
    y_pitch, x_pitch, sharing = pitch(Y), pitch(out), 1 if stream is None else SHARING
    for top in range(0, n_rows, sharing):
        for j in range(0, width, block):
            rows, weights = block_at(stream, table, first + j)
            for row in range(top, min(top + sharing, n_rows)):
                y = v.advance(v.pointer(Y), row * y_pitch)
                x = v.advance(v.pointer(out), row * x_pitch + j)
                for column in range(0, min(block, width - j), LANES):
                    total = v.like(y, 0.0)
                    for k in range(column * d, (column + LANES) * d, LANES):
                        sizes = v.like(y, v.load(weights, k))
                        total = v.fma(v.gather(y, v.load(rows, k)), sizes, total)
                    v.store_masked(x, column, total * scale, v.lanes_between(0, width - j - column))
