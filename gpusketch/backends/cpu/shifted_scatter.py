"""A shifted sketch of a few features, entry by entry: ``rows[i, k]`` and ``signs[i, k]``."""

from gpusketch.arrays import Array

from . import vector as v
from .compiler import kernel, pitch


@kernel
def add_dense(X: Array, rows: Array, signs: Array, out: Array) -> None:
    """Column k of the entries belongs to column k of X."""
    for row in range(len(X)):
        x, y = v.advance(v.pointer(X), row * pitch(X)), v.advance(v.pointer(out), row * pitch(out))
        for i in range(len(rows)):
            for k in range(X.shape[1]):
                y[rows[i, k]] += signs[i, k] * v.item(x, k)


@kernel
def add_csr(values: Array, ends: Array, first: int, rows: Array, signs: Array, out: Array) -> None:
    """Column k of the entries belongs to nonzero ``first + k``, whose value is ``values[k]``."""
    places, weights, step = v.pointer(rows), v.pointer(signs), pitch(rows)
    row, y, y_pitch = 0, v.pointer(out), pitch(out)
    for k in range(len(values)):
        while ends[row] <= first + k:
            row, y = row + 1, v.advance(y, y_pitch)
        value = values[k]
        for i in range(len(rows)):
            y[places[i * step + k]] += weights[i * step + k] * value


@kernel
def add_tall_csr(
    values: Array, indices: Array, indptr: Array, used: Array, rows: Array, signs: Array, out: Array
) -> None:
    """Column k of the entries belongs to row ``used[k]`` of the matrix."""
    data, places, y_pitch = v.pointer(values), v.pointer(indices), pitch(out)
    for i in range(len(rows)):
        for k in range(len(used)):
            y, sign = v.advance(v.pointer(out), rows[i, k] * y_pitch), signs[i, k]
            for nonzero in range(indptr[used[k]], indptr[used[k] + 1]):
                y[places[nonzero]] += sign * data[nonzero]
