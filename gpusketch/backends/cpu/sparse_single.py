"""Sparse kernels that take one row at a time: few rows, huge m, and CSR input."""

from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils

from gpusketch.arrays import Array

from . import vector as v
from .compiler import Pointer, inlined, kernel, pitch
from .entries import Stream, Table, generate
from .vector import LANES


class Nonzeros(NamedTuple):
    """Some rows of a CSR matrix; ``indptr`` need not start at 0."""

    data: Array
    indices: Array
    indptr: Array


@kernel
def scatter(X: Array, first: int, table: Table, is_first: bool, scale: float, out: Array) -> None:
    """Add the columns of X, which start with feature ``first``; then scale."""
    rows, weights, d, skip = table.rows, table.weights, table.nnz, first - table.origin
    width, m = X.shape[1], out.shape[1]
    for row in range(len(X)):
        x, y = v.advance(v.pointer(X), row * pitch(X)), v.advance(v.pointer(out), row * m)
        if is_first:
            for i in range(m):
                y[i] = 0
        for j in range(-(skip % LANES), width, LANES):
            values = v.load_masked(x, j, v.lanes_between(-j, width - j))
            for k in range((skip + j) * d, (skip + j + LANES) * d, LANES):
                terms = values * v.like(x, v.load(v.pointer(weights), k))
                v.add_at(y, v.advance(v.pointer(rows), k), terms)
        if scale != 1:
            factor = out.dtype.type(scale)
            for i in range(m):
                y[i] *= factor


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
    (data, indices, indptr), m, d = X, stream.m, room.nnz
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
                generate(v.pointers(stream), wanted, stop - start, stop - start, table)
            # The row's nonzeros that lie in one group of the table.
            place = nonzero - start
            count = min(end - nonzero, LANES - (place & 15))
            first, value = (place >> 4) * LANES * d + (place & 15), v.advance(values, nonzero)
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
def gather(Y: Array, first: int, table: Table, scale: float, out: Array) -> None:
    """The adjoint, for the features from ``first``, a multiple of 16, on."""
    rows, weights, d, skip = table.rows, table.weights, table.nnz, first - table.origin
    width = out.shape[1]
    for row in range(len(Y)):
        y, x = v.advance(v.pointer(Y), row * pitch(Y)), v.advance(v.pointer(out), row * pitch(out))
        for j in range(0, width, LANES):
            total = v.like(y, 0.0)
            for k in range((skip + j) * d, (skip + j + LANES) * d, LANES):
                sizes = v.like(y, v.load(v.pointer(weights), k))
                total = v.fma(v.gather(y, v.load(v.pointer(rows), k)), sizes, total)
            v.store_masked(x, j, total * scale, v.lanes_between(0, width - j))
