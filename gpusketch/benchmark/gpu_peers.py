"""What a user would run on a GPU without gpusketch, with every matrix built beforehand."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse

from gpusketch.arrays import is_bfloat16, working_dtype
from gpusketch.arrays.tensors import as_tensor
from gpusketch.backends import get_backend
from gpusketch.benchmark.cases import Run
from gpusketch.benchmark.data import resident
from gpusketch.operators.base import Sketch
from gpusketch.operators.sparse import MaskedGaussian, SparseBinary, SparseSign

_LARGEST_DENSE_BYTES = 1 << 30
_MOST_STORED_COLUMNS = 1 << 24


def same_matrix(sketch: Sketch, X: Any) -> dict[str, Run]:
    """Library products with the sketch's own matrix."""
    import cupy

    dtype, is_dense = working_dtype(X.dtype), isinstance(X, cupy.ndarray)
    peers: dict[str, Run] = {}
    is_sparse_kind = isinstance(sketch, SparseSign | SparseBinary | MaskedGaussian)
    if is_sparse_kind and sketch.n_features <= _MOST_STORED_COLUMNS:
        transposed = _sparse_transpose(sketch, dtype)
        if is_dense:
            matrix = resident(transposed.T.tocsr(), "cuda")
            peers["cupyx.scipy.sparse"] = lambda: (matrix @ X.T.astype(dtype, copy=False)).T
        else:
            matrix = resident(transposed, "cuda")
            peers["cupyx.scipy.sparse"] = lambda: (X @ matrix).toarray()
    # CuPy does not hand bfloat16 to cuBLAS.
    if (
        is_dense
        and not is_bfloat16(X.dtype)
        and 8 * sketch.n_features * sketch.n_components <= _LARGEST_DENSE_BYTES
    ):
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

    tensor = as_tensor(X)
    return {"fast-hadamard-transform": lambda: fast_hadamard_transform.hadamard_transform(tensor)}
