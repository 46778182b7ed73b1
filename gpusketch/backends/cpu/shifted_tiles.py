"""A shifted sketch whose blocks are too short to fill a vector: dense tiles and BLAS."""

from collections.abc import Iterator

import numpy as np

from gpusketch.arrays import Array, DType
from gpusketch.backends.specs import ShiftedSpec

from .arrays import STAGE_BYTES, stage
from .shifted_draws import entries

_TILE_ENTRIES = 1 << 18
_WIDEST = 4096  # Leaves room for hundreds of rows in a piece.


def add_by_tiles(spec: ShiftedSpec, X: Array, offset: int, out: Array) -> None:
    for rows, columns, tile in _products(spec, len(X), offset, X.shape[1], out.dtype):
        out[rows] += _widened(X[rows, columns], out.dtype) @ tile


def adjoint_by_tiles(spec: ShiftedSpec, Y: Array, out: Array) -> None:
    for rows, columns, tile in _products(spec, len(Y), 0, spec.n_features, out.dtype):
        np.matmul(_widened(Y[rows], out.dtype), tile.T, out=out[rows, columns])


def _widened(X: Array, dtype: DType) -> Array:
    return X if X.dtype == dtype else stage(X, dtype)


def _products(
    spec: ShiftedSpec, n_rows: int, offset: int, width: int, dtype: DType
) -> Iterator[tuple[slice, slice, Array]]:
    """Bounded pieces of the input, each with the transposed columns of the matrix for it."""
    m = spec.n_components
    step = min(width, max(1, _TILE_ENTRIES // m), _WIDEST)
    height = max(1, STAGE_BYTES // (max(step, m) * dtype.itemsize))
    for first in range(0, width, step):
        columns = np.arange(min(step, width - first))
        tile = np.zeros((len(columns), m), dtype)
        places, signs = entries(spec, columns + (offset + first), spec.nnz)
        tile[columns, places] = signs * dtype.type(spec.scale)
        for top in range(0, n_rows, height):
            yield slice(top, top + height), slice(first, first + step), tile
