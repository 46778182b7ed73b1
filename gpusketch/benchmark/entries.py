"""One of our own calls on a workload's input, with the check of its result."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import scipy.sparse

from gpusketch.arrays import to_host
from gpusketch.backends.cpu import plans as cpu_plans
from gpusketch.backends.specs import SparseSpec
from gpusketch.benchmark import data, gpu_peers
from gpusketch.benchmark.cases import Entry, Setting, Shape
from gpusketch.operators import kinds
from gpusketch.operators.base import Sketch

_CHECKED_WINDOW = 1 << 15
_LONGEST_CHECKED = 1 << 19
_fresh_seeds = itertools.count(1)


def sketch_for(method: str, shape: Shape) -> Sketch:
    """The kind at this shape, with ``nnz`` in whichever keyword stands for it."""
    n, m, d = shape.features, shape.components, shape.nnz
    meanings = {"nnz_per_column": d, "bucket_size": d, "block_size": d and m // d}
    options = {name: meanings.get(name) for name in kinds.own_keywords(method)}
    return kinds.kind_named(method)(n, m, **{k: v for k, v in options.items() if v is not None})


def relative_error(result: Any, expected: Any) -> float:
    wide = to_host(result).astype(expected.dtype)
    return float(np.linalg.norm(wide - expected) / np.linalg.norm(expected))


def checked_rows(n_rows: int) -> list[int]:
    return sorted({0, n_rows // 2, n_rows - 1})


def redrawn(sketch: Sketch) -> Sketch:
    """The same kind with a seed that no table has been built for."""
    return dataclasses.replace(sketch, seed=next(_fresh_seeds))


def _apply(sketch: Sketch, X: Any, shape: Shape, backend: str) -> Any:
    """The (rows, components) sketch of X, by the call that a user with this shape makes."""
    if shape.axis:
        return sketch.apply(X, backend=backend)
    return sketch.apply(X.T, axis=0, backend=backend).T


def _error_on_windows(sketch: Sketch, X: Any, shape: Shape, backend: str) -> float:
    """The reference would take minutes on a very long row, so all but three windows are zero."""
    n, rows, windows = X.shape[1], checked_rows(len(X)), np.zeros_like(X)
    size, expected = min(_CHECKED_WINDOW, max(1, n // 3)), np.zeros(())
    for first in {0, (n - size) // 2, n - size}:
        windows[:, first : first + size] = part = X[:, first : first + size]
        expected = expected + sketch.apply(part[rows], offset=first, backend="reference")
    result = _apply(sketch, data.resident(windows, backend), shape, backend)
    return relative_error(to_host(result)[rows], expected)


def _path(sketch: Any, X: Any, shape: Shape, backend: str) -> str | None:
    is_sparse, is_tall = scipy.sparse.issparse(X), (shape.order == "F") == bool(shape.axis)
    # The other kinds' plans do not know of tall matrices.
    reads_tall = isinstance(sketch._spec, SparseSpec) or sketch.method == "hashed-hadamard"
    if backend == "reference" or (is_tall and (is_sparse or not reads_tall)):
        return None
    width = X.nnz if is_sparse else shape.features
    operation = "csr" if is_sparse else "tall" if is_tall else "apply"
    question = sketch._spec, shape.rows, width, X.dtype, operation
    if backend == "cuda":
        from gpusketch.backends.cuda import launch
        from gpusketch.backends.cuda import plans as gpu_plans

        return gpu_plans.path(*question, launch.limits())
    return cpu_plans.path(*question)


def entry(sketch: Sketch, X: Any, resident: Any, shape: Shape, setting: Setting) -> Entry:
    """``X`` is the input on the host, and ``resident`` the same where the back end reads it."""
    backend = setting.backend

    def run() -> Any:
        return _apply(sketch, resident, shape, backend)

    def error() -> float:
        is_long = X.shape[1] > _LONGEST_CHECKED and sketch._min_rows is not None
        if is_long and isinstance(X, np.ndarray):
            return _error_on_windows(sketch, X, shape, backend)
        rows = checked_rows(X.shape[0])
        return relative_error(to_host(run())[rows], sketch.apply(X[rows], backend="reference"))

    on_gpu = backend == "cuda"
    return Entry(
        run,
        error,
        run_cold=lambda: _apply(redrawn(sketch), resident, shape, backend),
        run_with_transfers=(lambda: _apply(sketch, X, shape, backend)) if on_gpu else None,
        peers=gpu_peers.same_matrix(sketch, resident) if on_gpu and setting.with_peers else {},
        path=_path(sketch, X, shape, backend),
    )
