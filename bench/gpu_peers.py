"""What a user would run on a GPU without gpusketch, with every matrix built beforehand."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse

import gpusketch as gs
from bench.cases import Run
from gpusketch.arrays import working_dtype
from gpusketch.backends import get_backend

_LARGEST_DENSE_BYTES = 1 << 30


def upload(X: Any) -> Any:
    import cupy
    import cupyx.scipy.sparse

    return cupyx.scipy.sparse.csr_matrix(X) if scipy.sparse.issparse(X) else cupy.asarray(X)


def same_matrix(sketch: gs.Sketch, X: Any) -> dict[str, Run]:
    """Library products with the sketch's own matrix."""
    import cupy

    dtype, is_dense = working_dtype(X.dtype), isinstance(X, cupy.ndarray)
    peers: dict[str, Run] = {}
    if isinstance(sketch, gs.SparseSign | gs.SparseBinary | gs.MaskedGaussian):
        transposed = _sparse_transpose(sketch, dtype)
        if is_dense:
            matrix = upload(transposed.T.tocsr())
            peers["cupyx.scipy.sparse"] = lambda: (matrix @ X.T).T
        else:
            matrix = upload(transposed)
            peers["cupyx.scipy.sparse"] = lambda: (X @ matrix).toarray()
    if is_dense and 8 * sketch.n_features * sketch.n_components <= _LARGEST_DENSE_BYTES:
        columns = sketch.columns(cupy.arange(sketch.n_features)).T
        # A complex matrix is multiplied as pairs of real columns, which halves the work.
        is_complex = columns.dtype.kind == "c"
        dense = cupy.ascontiguousarray(columns).view(np.float64).astype(X.dtype)

        def multiply() -> Any:
            product = (X @ dense).astype(dtype, copy=False)
            return product.view(np.result_type(dtype, 1j)) if is_complex else product

        peers["cuBLAS"] = multiply
    return peers


def _sparse_transpose(sketch: Any, dtype: Any) -> Any:
    n, spec = sketch.n_features, sketch._spec
    rows, weights = get_backend("cpu").sparse_entries(spec, np.arange(n))
    parts = (spec.scale * weights.astype(dtype)).ravel(), rows.ravel(), np.arange(n + 1) * spec.nnz
    return scipy.sparse.csr_matrix(parts, shape=(n, sketch.n_components)).sorted_indices()


def hadamard_transform(X: Any) -> dict[str, Run]:
    """The bare transform, with no signs or buckets, where the library supports the shape."""
    if not find_spec("fast_hadamard_transform") or X.shape[1] > 2**15 or X.dtype == np.float64:
        return {}
    import fast_hadamard_transform
    import torch

    tensor = torch.from_dlpack(X)
    return {"fast-hadamard-transform": lambda: fast_hadamard_transform.hadamard_transform(tensor)}
