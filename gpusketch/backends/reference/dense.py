"""Matrices with independent entries."""

import numpy as np

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import DenseSpec, Purpose

from .arrays import pieces, row_of_each_nonzero
from .random import weight, word


def dense_columns(spec: DenseSpec, columns: Array, out: Array) -> None:
    for k in pieces(len(columns), spec.n_components):
        words = word(spec.seed, Purpose.DENSE, columns[k, None], np.arange(spec.n_components))
        out[k] = weight(spec.weights, words) * out.dtype.type(spec.scale)


def multiplies_halves(X: Array, m: int) -> bool:
    return X.itemsize == 2


def half_product(X: Array, tile: Array, out: Array) -> None:
    for rows in pieces(*X.shape):
        out[rows] = X[rows].astype(out.dtype) @ tile


def csr_accumulate(X: Csr, first: int, tile: Array, out: Array) -> None:
    owners = row_of_each_nonzero(X)
    inside = np.flatnonzero((X.indices >= first) & (X.indices < first + len(tile)))
    for piece in pieces(len(inside), tile.shape[1]):
        k = inside[piece]
        np.add.at(out, owners[k], X.data[k, None] * tile[X.indices[k] - first])
