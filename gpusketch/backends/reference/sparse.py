"""Matrices with a fixed number of nonzeros in each column."""

import numpy as np

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import Purpose, SparseSpec, Weights

from .arrays import pieces, row_of_each_nonzero
from .random import weight, word


def sparse_entries(spec: SparseSpec, columns: Array) -> tuple[Array, Array]:
    column, slot = columns[:, None], np.arange(spec.nnz)
    if spec.nnz == 1:
        column, slot = column // 4, column % 4
    words = word(spec.seed, Purpose.SPARSE_ROWS, column, slot)

    # Floyd's algorithm: each draw may reach one row further, and a repeat takes that new row.
    rows = np.empty(words.shape, np.int32)
    for i, newest in enumerate(range(spec.n_components - spec.nnz, spec.n_components)):
        draw = ((words[:, i] * (newest + 1)) >> 32).astype(np.int32)
        rows[:, i] = np.where((rows[:, :i] == draw[:, None]).any(axis=1), newest, draw)

    if spec.weights == Weights.GAUSSIAN:
        words = word(spec.seed, Purpose.SPARSE_WEIGHTS, column, slot)
    return rows, weight(spec.weights, words)


def sparse_reads_by_columns(spec: SparseSpec, X: Array) -> bool:
    return False


def sparse_apply(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    total = np.zeros(out.shape)
    for columns in pieces(X.shape[1], spec.nnz):
        rows, weights = sparse_entries(spec, offset + columns)
        for row, x in enumerate(X):
            np.add.at(total[row], rows, weights * x[columns, None].astype(float))
    out[...] = spec.scale * total


def sparse_apply_csr(spec: SparseSpec, X: Csr, offset: int, out: Array) -> None:
    total = np.zeros(out.shape)
    owners = row_of_each_nonzero(X)
    for k in pieces(len(X.data), spec.nnz):
        rows, weights = sparse_entries(spec, offset + X.indices[k].astype(np.int64))
        np.add.at(total, (owners[k, None], rows), weights * X.data[k, None].astype(float))
    out[...] = spec.scale * total


def sparse_apply_tall_csr(spec: SparseSpec, A: Csr, offset: int, out: Array) -> None:
    total = np.zeros(out.shape)
    features = row_of_each_nonzero(A)
    for k in pieces(len(A.data), spec.nnz):
        rows, weights = sparse_entries(spec, offset + features[k].astype(np.int64))
        np.add.at(total, (rows, A.indices[k, None]), weights * A.data[k, None].astype(float))
    out[...] = spec.scale * total


def sparse_adjoint(spec: SparseSpec, Y: Array, out: Array) -> None:
    for columns in pieces(spec.n_features, spec.nnz):
        rows, weights = sparse_entries(spec, columns)
        for y, x in zip(Y, out, strict=True):
            x[columns] = spec.scale * (weights * y[rows].astype(float)).sum(axis=1)
