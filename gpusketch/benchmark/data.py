"""The inputs of the workloads."""

from typing import Any

import numpy as np
import scipy.sparse

from gpusketch import arrays
from gpusketch.arrays import Array, DType
from gpusketch.benchmark.cases import Shape

NONZEROS_A_ROW = 100
_MOST_DRAWN = 1 << 24


def dtype_of(shape: Shape) -> DType:
    return arrays.bfloat16() if shape.dtype == "bfloat16" else np.dtype(shape.dtype)


def random_rows(shape: Shape) -> Array:
    """A (rows, features) view. Numbers repeat beyond 64 MiB, since drawing is slow."""
    size, dtype = shape.rows * shape.features, dtype_of(shape)
    flat = arrays.allocate(arrays.NUMPY, (size,), dtype, "the input")
    # An odd period, so that no two rows are alike.
    drawn = np.random.default_rng(0).standard_normal(min(size, _MOST_DRAWN - 3), np.float32)
    drawn = drawn.astype(dtype)
    for start in range(0, size, len(drawn)):
        flat[start : start + len(drawn)] = drawn[: size - start]
    if (shape.order == "F") == bool(shape.axis):
        return flat.reshape(shape.features, shape.rows).T
    return flat.reshape(shape.rows, shape.features)


def random_csr(shape: Shape) -> Any:
    if dtype_of(shape).itemsize < 4:
        raise ValueError(
            f"SciPy has no sparse matrices of {shape.dtype}; choose float32 or float64"
        )
    generator, each = np.random.default_rng(0), min(NONZEROS_A_ROW, -(-shape.features // 16))
    width = shape.features // each  # One nonzero in each band keeps a row sorted and distinct.
    indices = generator.integers(0, width, (shape.rows, each)) + np.arange(each) * width
    data = generator.standard_normal(indices.size).astype(shape.dtype)
    parts = data, indices.ravel(), np.arange(shape.rows + 1) * each
    X = scipy.sparse.csr_matrix(parts, shape=(shape.rows, shape.features))
    return X if shape.axis else X.T.tocsr().T


def resident(X: Any, backend: str) -> Any:
    """X where the back end reads it, in the same layout."""
    if backend != "cuda":
        return X
    import cupy
    import cupyx.scipy.sparse

    if scipy.sparse.issparse(X):
        return getattr(cupyx.scipy.sparse, f"{X.format}_matrix")(X)
    return cupy.asarray(X) if X.flags.c_contiguous else cupy.asarray(X.T).T
