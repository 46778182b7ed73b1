"""Sparse kernels that take one row at a time: few rows, huge m, and CSR input."""

from gpusketch._arrays import Array

from . import vector as v
from .compiler import kernel, pitch
from .vector import LANES


@kernel
def scatter(
    X: Array,
    rows: Array,
    weights: Array,
    d: int,
    skip: int,
    is_first: bool,
    scale: float,
    out: Array,
) -> None:
    """Add the columns of X, the first of which is column ``skip`` of the table; then scale."""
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


@kernel
def scatter_csr(
    data: Array, indptr: Array, rows: Array, weights: Array, d: int, start: int, stop: int,
    row: int, scale: float, out: Array,
) -> int:  # fmt: skip
    """Add the nonzeros in [start, stop), which the table covers, and return the row to go on at."""
    m, bounds, values, factor = (
        out.shape[1],
        v.pointer(indptr),
        v.pointer(data),
        out.dtype.type(scale),
    )
    while row < len(out):
        y = v.advance(v.pointer(out), row * m)
        if bounds[row] >= start:
            for i in range(m):
                y[i] = 0
        for place in range(max(bounds[row], start) - start, min(bounds[row + 1], stop) - start):
            value, first = values[start + place] * factor, (place >> 4) * LANES * d + (place & 15)
            r, w = v.advance(v.pointer(rows), first), v.advance(v.pointer(weights), first)
            k = 0
            while k + 4 * LANES <= d * LANES:
                y[r[k]] += w[k] * value
                y[r[k + LANES]] += w[k + LANES] * value
                y[r[k + 2 * LANES]] += w[k + 2 * LANES] * value
                y[r[k + 3 * LANES]] += w[k + 3 * LANES] * value
                k += 4 * LANES
            while k < d * LANES:
                y[r[k]] += w[k] * value
                k += LANES
        if bounds[row + 1] > stop:
            break
        row += 1
    return row


@kernel
def gather(
    Y: Array, rows: Array, weights: Array, d: int, skip: int, scale: float, out: Array
) -> None:
    """The adjoint, for the table's columns from ``skip``, a multiple of 16, on."""
    width = out.shape[1]
    for row in range(len(Y)):
        y, x = v.advance(v.pointer(Y), row * pitch(Y)), v.advance(v.pointer(out), row * pitch(out))
        for j in range(0, width, LANES):
            total = v.like(y, 0.0)
            for k in range((skip + j) * d, (skip + j + LANES) * d, LANES):
                sizes = v.like(y, v.load(v.pointer(weights), k))
                total = v.fma(v.gather(y, v.load(v.pointer(rows), k)), sizes, total)
            v.store_masked(x, j, total * scale, v.lanes_between(0, width - j))
