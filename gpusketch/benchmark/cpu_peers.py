"""What a user would run on a CPU without gpusketch. A peer that is not installed is left out."""

import dataclasses
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse

from gpusketch.arrays import is_bfloat16, working_dtype
from gpusketch.backends.cpu.threads import thread_count
from gpusketch.benchmark.cases import Run, Shape
from gpusketch.benchmark.data import dtype_of
from gpusketch.operators.shifted import ShiftedSign

_LARGEST_FIT = 1 << 23
_LARGEST_DENSE_BYTES = 4 << 30


def _numbers(X: Any) -> Any:
    """The peers have no bfloat16, so their users would widen it first."""
    return X.astype(np.float32) if is_bfloat16(X.dtype) else X


def _fitted(name: str, X: Any, shape: Shape, **options: Any) -> Any:
    from sklearn import random_projection

    projection = getattr(random_projection, name)(shape.components, random_state=0, **options)
    with warnings.catch_warnings(action="ignore"):  # It warns where m > n.
        return projection.fit(_numbers(X))


def sparse_projection(X: Any, shape: Shape) -> dict[str, Run]:
    if not find_spec("sklearn"):
        return {}
    n, m = shape.features, shape.components
    width = min(n, max(1, _LARGEST_FIT // shape.d))
    options = {"density": shape.d / m, "dense_output": True}
    projection = _fitted("SparseRandomProjection", X[:1, :width], shape, **options)
    if width < n:  # Fitting would take many minutes, so its matrix is repeated sideways.
        copies = [projection.components_] * -(-n // width)
        projection.components_ = scipy.sparse.hstack(copies, format="csr")[:, :n]
        projection.n_features_in_ = n
    return {"scikit-learn": lambda: projection.transform(_numbers(X))}


def sparse_projection_like_shifted(X: Any, shape: Shape) -> dict[str, Run]:
    """With as few nonzeros as `ShiftedSign` has by default."""
    nnz = shape.nnz or ShiftedSign(shape.features, shape.components).nnz_per_column
    return sparse_projection(X, dataclasses.replace(shape, nnz=nnz))


def gaussian_projection(X: Any, shape: Shape) -> dict[str, Run]:
    if not find_spec("sklearn") or 8 * shape.features * shape.components > _LARGEST_DENSE_BYTES:
        return {}
    projection = _fitted("GaussianRandomProjection", X[:1], shape)
    return {"scikit-learn": lambda: projection.transform(_numbers(X))}


def _hashing(shape: Shape, n_transformed: int) -> tuple[Any, Any]:
    """Signs for the features, and the function that gathers and sums the buckets."""
    generator, size = np.random.default_rng(0), (shape.components, shape.d)
    dtype = working_dtype(dtype_of(shape))
    signs = generator.choice([-1, 1], shape.features).astype(dtype)
    samples = generator.integers(0, n_transformed, size)
    weights = (generator.choice([-1, 1], size) / np.sqrt(samples.size)).astype(dtype)
    return signs, lambda Z: np.einsum("rbi,bi->rb", Z.take(samples, axis=1), weights)


def hadamard_pipeline(X: Any, shape: Shape) -> dict[str, Run]:
    if not find_spec("fht_cpu") or scipy.sparse.issparse(X):
        return {}
    import fht_cpu

    length = 1 << (shape.features - 1).bit_length()
    signs, sum_buckets = _hashing(shape, length)

    def run() -> Any:
        padded = np.empty((len(X), length), signs.dtype)
        np.multiply(X, signs, out=padded[:, : shape.features])
        padded[:, shape.features :] = 0
        return sum_buckets(fht_cpu.fht(padded))

    return {"fht-cpu pipeline": run}


def hadamard_in_place(X: Any) -> dict[str, Run]:
    if not find_spec("fht_cpu") or X.itemsize == 2:
        return {}
    import fht_cpu

    warnings.filterwarnings("ignore", "Array is not C-contiguous")
    return {"fht-cpu": lambda: fht_cpu.fht(X)}


def fourier_pipeline(X: Any, shape: Shape) -> dict[str, Run]:
    if scipy.sparse.issparse(X):
        return {}
    signs, sum_buckets = _hashing(shape, shape.features // 2 + 1)
    workers = thread_count()
    return {"SciPy pipeline": lambda: sum_buckets(scipy.fft.rfft(X * signs, workers=workers))}


def count_sketch(X: Any, shape: Shape) -> dict[str, Run]:
    return {
        "SciPy": lambda: scipy.linalg.clarkson_woodruff_transform(_numbers(X).T, shape.components).T
    }


BY_METHOD = {
    "sparse-sign": sparse_projection,
    "sparse-binary": sparse_projection,
    "masked-gaussian": sparse_projection,
    "shifted-sign": sparse_projection_like_shifted,
    "hashed-hadamard": hadamard_pipeline,
    "hashed-fourier": fourier_pipeline,
    "gaussian": gaussian_projection,
}
