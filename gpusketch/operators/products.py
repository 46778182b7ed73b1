"""Products with dense tiles of a matrix, mostly by BLAS or cuBLAS, with bounded temporaries."""

from collections.abc import Iterator

import numpy as np

from gpusketch.arrays import Array, Csr, DType, is_on_device
from gpusketch.backends.interface import Backend
from gpusketch.backends.probe import library_problem
from gpusketch.operators.base import Sketch

_LARGEST_KEPT_BYTES = 256 << 20


def apply_by_tiles(sketch: Sketch, backend: Backend, X: Array, offset: int, out: Array) -> None:
    for first, tile in _tiles(sketch, backend, offset, X.shape[1], out.dtype):
        multiply(backend, X[:, first : first + len(tile)], tile, out, is_adding=first > 0)


def apply_csr_by_tiles(sketch: Sketch, backend: Backend, X: Csr, offset: int, out: Array) -> None:
    out.fill(0)
    for first, tile in _tiles(sketch, backend, offset, X.shape[1], out.dtype):
        backend.csr_accumulate(X, first, tile, out)


def adjoint_by_tiles(sketch: Sketch, backend: Backend, Y: Array, out: Array) -> None:
    for first, tile in _tiles(sketch, backend, 0, sketch.n_features, out.dtype):
        multiply(backend, Y, tile.T, out[:, first : first + len(tile)])


def _tiles(
    sketch: Sketch, backend: Backend, offset: int, width: int, dtype: DType
) -> Iterator[tuple[int, Array]]:
    """Pairs (k, A[:, offset + k : ...].T) that cover ``width`` columns."""
    xp, (m, n) = backend.xp, sketch.shape

    def generate(first: int, tile: Array) -> Array:
        sketch._columns(backend, xp.arange(first, first + len(tile), dtype=np.int64), tile)
        return tile

    if n * (m * dtype.itemsize + 8) <= _LARGEST_KEPT_BYTES:
        whole = backend.cached((sketch, dtype), lambda: generate(0, xp.empty((n, m), dtype)))
        yield 0, whole[offset : offset + width]
        return
    step = min(width, max(1, 4 * backend.STAGE_BYTES // (m * dtype.itemsize + 8)))
    scratch = xp.empty((step, m), dtype)
    for first in range(0, width, step):
        yield first, generate(offset + first, scratch[: width - first])


def multiply(
    backend: Backend, X: Array, matrix: Array, out: Array, is_adding: bool = False
) -> None:
    """Set ``out`` to ``X @ matrix``, or add that to it."""
    try:
        _multiply(backend, X, matrix, out, is_adding)
    except (ImportError, OSError, RuntimeError) as error:
        if is_on_device(out) and (problem := library_problem(backend.xp, "cuBLAS")):
            raise RuntimeError(problem) from error
        raise


def _multiply(backend: Backend, X: Array, matrix: Array, out: Array, is_adding: bool) -> None:
    if not is_adding and X.dtype == out.dtype and X.flags.c_contiguous and out.flags.c_contiguous:
        backend.xp.matmul(X, matrix, out=out)
        return
    is_packed = matrix.flags.c_contiguous and backend.reads_directly(X)
    is_mixed = is_packed and backend.multiplies_halves(X, out.shape[1])
    if is_mixed and not is_adding and out.flags.c_contiguous:
        backend.half_product(X, matrix, out)
        return
    # Half floats may have to be widened, and CuPy copies a strided operand whole.
    longest = out.shape[1] if is_mixed else max(matrix.shape)
    step = max(1, 4 * backend.STAGE_BYTES // (out.itemsize * longest))
    for start in range(0, len(X), step):
        rows = X[start : start + step]
        if is_mixed:
            product = backend.xp.empty((len(rows), out.shape[1]), out.dtype)
            backend.half_product(rows, matrix, product)
        else:
            product = (rows if rows.dtype == out.dtype else backend.stage(rows, out.dtype)) @ matrix
        if is_adding:
            out[start : start + step] += product
        else:
            out[start : start + step] = product
