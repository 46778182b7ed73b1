"""The workloads: their data, our calls, and the check of each result."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

import gpusketch as gs
from bench import cpu_peers, gpu_peers
from bench.cases import Case, Entry, Shape
from gpusketch.arrays import to_host

NONZEROS_A_ROW = 100
_CHECKED_WINDOW = 1 << 15
_LONGEST_CHECKED = 1 << 19
_fresh_seeds = itertools.count(1)


def _random_rows(shape: Shape) -> Any:
    """Whole rows repeat beyond 64 MiB, since drawing them takes longer than any run."""
    generator = np.random.default_rng(0)
    distinct = min(shape.rows, max(1, 2**24 // shape.features))
    rows = generator.standard_normal((distinct, shape.features), np.float32).astype(shape.dtype)
    if distinct < shape.rows:
        rows = rows[np.arange(shape.rows) % distinct]
    return np.asarray(rows, order=shape.order)


def _random_csr(shape: Shape) -> Any:
    generator, each = np.random.default_rng(0), min(NONZEROS_A_ROW, -(-shape.features // 16))
    width = shape.features // each  # One nonzero in each band keeps a row sorted and distinct.
    indices = generator.integers(0, width, (shape.rows, each)) + np.arange(each) * width
    data = generator.standard_normal(indices.size).astype(shape.dtype)
    parts = data, indices.ravel(), np.arange(shape.rows + 1) * each
    return scipy.sparse.csr_matrix(parts, shape=(shape.rows, shape.features))


def _resident(X: Any, backend: str) -> Any:
    return gpu_peers.upload(X) if backend == "cuda" else X


def _relative_error(result: Any, expected: Any) -> float:
    return float(np.linalg.norm(to_host(result) - expected) / np.linalg.norm(expected))


def _checked_rows(n_rows: int) -> list[int]:
    return sorted({0, n_rows // 2, n_rows - 1})


def _error_on_windows(sketch: gs.Sketch, X: Any, backend: str) -> float:
    """The reference would take minutes on a very long row, so all but three windows are zero."""
    n, windows, expected = X.shape[1], np.zeros(X.shape, X.dtype), 0
    size = min(_CHECKED_WINDOW, max(1, n // 3))
    for first in {0, (n - size) // 2, n - size}:
        windows[:, first : first + size] = part = X[:, first : first + size]
        expected += sketch.apply(part, offset=first, backend="reference")
    return _relative_error(sketch.apply(_resident(windows, backend), backend=backend), expected)


def _redrawn(sketch: gs.Sketch) -> gs.Sketch:
    return dataclasses.replace(sketch, seed=next(_fresh_seeds))


def _entry(sketch: gs.Sketch, X: Any, resident: Any, backend: str) -> Entry:
    def run() -> Any:
        return sketch.apply(resident, backend=backend)

    def error() -> float:
        if (
            X.shape[1] > _LONGEST_CHECKED
            and isinstance(sketch, gs.SparseSign)
            and isinstance(X, np.ndarray)
        ):
            return _error_on_windows(sketch, X, backend)
        rows = _checked_rows(X.shape[0])
        return _relative_error(to_host(run())[rows], sketch.apply(X[rows], backend="reference"))

    entry = Entry(run, error, lambda: _redrawn(sketch).apply(resident, backend=backend))
    if backend != "cuda":
        return entry
    return dataclasses.replace(
        entry,
        run_with_transfers=lambda: sketch.apply(X, backend=backend),
        peers=gpu_peers.same_matrix(sketch, resident),
    )


def _batch(
    name: str, shape: Shape, backend: str, sketches: list[gs.Sketch], peers: Callable[..., Any]
) -> Case:
    is_csr = name == "csr"
    X = _random_csr(shape) if is_csr else _random_rows(shape)
    resident = _resident(X, backend)
    entries = {sketch.method: _entry(sketch, X, resident, backend) for sketch in sketches}
    inputs = (resident.data, resident.indices) if is_csr else (resident,)
    return Case(name, shape, inputs, entries, {} if backend == "cuda" else peers(X, shape))


def sparse(shape: Shape, backend: str) -> Case:
    n, m, d = shape.features, shape.components, shape.nnz
    sketches = [gs.SparseSign(n, m, nnz_per_column=d), gs.SparseBinary(n, m, nnz_per_column=d)]
    if m % d == 0:
        sketches.append(gs.MaskedGaussian(n, m, block_size=m // d))
    return _batch("sparse", shape, backend, sketches, cpu_peers.sparse_projection)


def csr(shape: Shape, backend: str) -> Case:
    sketch = gs.SparseSign(shape.features, shape.components, nnz_per_column=shape.nnz)
    return _batch("csr", shape, backend, [sketch], cpu_peers.sparse_projection)


def hadamard(shape: Shape, backend: str) -> Case:
    sketch = gs.HashedHadamard(shape.features, shape.components, bucket_size=shape.nnz)
    case = _batch("hadamard", shape, backend, [sketch], cpu_peers.hadamard_pipeline)
    if backend == "cuda":
        case.peers.update(gpu_peers.hadamard_transform(case.inputs[0]))
    return case


def fourier(shape: Shape, backend: str) -> Case:
    sketch = gs.HashedFourier(shape.features, shape.components, bucket_size=shape.nnz)
    return _batch("fourier", shape, backend, [sketch], cpu_peers.fourier_pipeline)


def gaussian(shape: Shape, backend: str) -> Case:
    sketch = gs.Gaussian(shape.features, shape.components)
    return _batch("gaussian", shape, backend, [sketch], cpu_peers.gaussian_projection)


def fwht(shape: Shape, backend: str) -> Case:
    X = _random_rows(shape)
    original = _resident(X, backend)
    work = original.copy(order=shape.order)

    def reset() -> None:
        work[...] = original

    def run() -> Any:
        return gs.fwht(work, backend=backend, out=None if work.itemsize == 2 else work)

    def error() -> float:
        rows = _checked_rows(len(X))
        return _relative_error(to_host(run())[rows], gs.fwht(X[rows], backend="reference"))

    if backend == "cuda":
        entry = Entry(run, error, run, lambda: gs.fwht(X, backend=backend))
        peers = gpu_peers.hadamard_transform(work)
    else:
        entry, peers = Entry(run, error, run), cpu_peers.hadamard_in_place(work)
    shape = dataclasses.replace(shape, components=shape.features, nnz=1)
    return Case("fwht", shape, (work,), {"fwht": entry}, peers, reset)


def long(shape: Shape, backend: str) -> Case:
    """Every run builds a new sketch, as its peer must."""
    n, m = shape.features, shape.components
    X = _random_rows(shape)
    resident = _resident(X, backend)

    def entry(sketch: gs.Sketch) -> Entry:
        def run() -> Any:
            return _redrawn(sketch).apply(resident, backend=backend)

        def run_with_transfers() -> Any:
            return _redrawn(sketch).apply(X, backend=backend)

        error = functools.partial(_error_on_windows, sketch, X, backend)
        return Entry(run, error, run, run_with_transfers if backend == "cuda" else None)

    sketches = gs.SparseSign(n, m, nnz_per_column=shape.nnz), gs.HashedHadamard(n, m)
    peers = {} if backend == "cuda" else cpu_peers.count_sketch(X, shape)
    return Case("long", shape, (resident,), {s.method: entry(s) for s in sketches}, peers)


WORKLOADS: dict[str, tuple[Callable[[Shape, str], Case], list[Shape]]] = {
    "sparse": (sparse, [Shape()]),
    "hadamard": (hadamard, [Shape()]),
    "fwht": (fwht, [Shape(rows=2**26 // n, features=n) for n in (2**14, 2**8, 2**20)]),
    "fourier": (fourier, [Shape()]),
    "gaussian": (gaussian, [Shape()]),
    "csr": (csr, [Shape(rows=100_000, features=2**20, components=256)]),
    "long": (long, [Shape(rows=1, features=2**28, components=8192, nnz=1)]),
}
