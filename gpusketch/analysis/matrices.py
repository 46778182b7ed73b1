"""Explicit matrices of a sketch, in less memory than its dense form takes."""

from typing import Any

import numpy as np

from gpusketch import _checks
from gpusketch.arrays import Array, DType
from gpusketch.backends import get_backend
from gpusketch.operators.base import Sketch
from gpusketch.operators.sparse import ShortColumns

_BLOCK_ENTRIES = 1 << 23


def sparse_matrix(sketch: ShortColumns, dtype: DType) -> Any:
    """A as a CSR array."""
    import scipy.sparse

    spec, n = sketch._spec, sketch.n_features
    _checks.fits_in_memory(f"a sparse matrix of shape {sketch.shape}", 32 * n * spec.nnz)
    rows, weights = sketch._draw(get_backend("cpu"), np.arange(n))
    values = (weights.ravel().astype(float) * spec.scale).astype(dtype)
    columns = (values, rows.ravel(), np.arange(n + 1) * spec.nnz)
    return scipy.sparse.csc_array(columns, sketch.shape).tocsr()


def gram_inverse(sketch: Sketch, backend: str) -> Array:
    """(A Aᵀ)⁺, so that memory grows with m² and not with m n."""
    m, n = sketch.shape
    _checks.fits_in_memory(f"inverting a sketch with {m:,} components", 40 * m * m)
    gram, step = np.empty((m, m)), max(1, _BLOCK_ENTRIES // max(m, n))
    for start in range(0, m, step):
        rows = sketch.adjoint(np.eye(min(step, m - start), m, start), backend=backend)
        gram[start : start + step] = sketch.apply(rows, backend=backend)
    return np.linalg.pinv(gram, hermitian=True, rtol=8 * m * np.finfo(float).eps)
