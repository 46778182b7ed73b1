"""Matrices in which each block of features lands on a shifted run of every segment."""

from collections.abc import Sequence

import numpy as np

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import Purpose, ShiftedSpec, Weights

from .arrays import pieces, row_of_each_nonzero
from .random import weight, word


def shifted_entries(spec: ShiftedSpec, columns: Array, n_segments: int) -> tuple[Array, Array]:
    segment = np.arange(n_segments)
    start = segment * spec.block_length + np.minimum(segment, spec.n_long)
    length = spec.block_length + (segment < spec.n_long)
    block, t = np.divmod(columns[:, None], spec.block_length)
    shift = word(spec.seed, Purpose.SHIFTS, block, segment).astype(np.int64) * length >> 32
    place = (t + shift) % length
    signs = word(spec.seed, Purpose.SHIFTED_SIGNS, (segment << 36) + block // 32, place)
    return (start + place).astype(np.int32), weight(Weights.SIGN, signs.astype(int) >> block % 32)


def shifted_reads_by_columns(spec: ShiftedSpec, X: Array) -> bool:
    return False


def shifted_apply(spec: ShiftedSpec, X: Array, offset: int, out: Array) -> None:
    shifted_apply_parts(spec, [(offset, X)], out)


def shifted_apply_parts(spec: ShiftedSpec, parts: Sequence[tuple[int, Array]], out: Array) -> None:
    total = np.zeros(out.shape)
    for offset, X in parts:
        for columns in pieces(X.shape[1], spec.nnz):
            rows, signs = shifted_entries(spec, offset + columns, spec.nnz)
            for row, x in enumerate(X):
                np.add.at(total[row], rows, signs * x[columns, None].astype(float))
    out[...] = spec.scale * total


def shifted_apply_csr(spec: ShiftedSpec, X: Csr, offset: int, out: Array) -> None:
    _sum_nonzeros(spec, X.data, row_of_each_nonzero(X), offset + X.indices.astype(np.int64), out)


def shifted_apply_tall_csr(spec: ShiftedSpec, A: Csr, offset: int, out: Array) -> None:
    _sum_nonzeros(spec, A.data, A.indices, offset + row_of_each_nonzero(A), out.T)


def _sum_nonzeros(
    spec: ShiftedSpec, values: Array, owners: Array, columns: Array, out: Array
) -> None:
    total = np.zeros(out.shape)
    for k in pieces(len(values), spec.nnz):
        rows, signs = shifted_entries(spec, columns[k], spec.nnz)
        np.add.at(total, (owners[k, None], rows), signs * values[k, None].astype(float))
    out[...] = spec.scale * total


def shifted_adjoint(spec: ShiftedSpec, Y: Array, out: Array) -> None:
    for columns in pieces(spec.n_features, spec.nnz):
        rows, signs = shifted_entries(spec, columns, spec.nnz)
        for y, x in zip(Y, out, strict=True):
            x[columns] = spec.scale * (signs * y[rows].astype(float)).sum(axis=1)
