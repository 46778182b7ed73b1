"""Turn a sketch or a matrix, and a basis, into a `Measurement` with columns of unit norm."""

import importlib
import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import NUMPY, Array, Csr, DType, Namespace
from gpusketch.operators.base import Sketch
from gpusketch.operators.dense import Achlioptas, Cauchy, Gaussian, Rademacher
from gpusketch.recovery.measurement import Measurement, from_atoms, random_readings
from gpusketch.recovery.rows import blocks, flat, norm, ratio

MAX_BUILT_ENTRIES = 2**23
"""A matrix of up to this many real numbers is built; for a dense kind, four times as many."""
_FAST_PRODUCT_ENTRIES = 2**19  # Above this, a fast transform beats a product with its matrix.
_N_PROBES = 64
_DENSE_KINDS = (Gaussian, Rademacher, Achlioptas, Cauchy)


class Source:
    """What the caller measured with: a sketch, a dense matrix or a sparse one."""

    def __init__(self, A: Any) -> None:
        self._A: Any = A
        if isinstance(A, Sketch):
            self.shape, self.is_complex = A.shape, A._is_complex
            return
        operand = arrays.unwrap(A, "the matrix")
        shape = operand.array.shape
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"the matrix must be 2-D and not empty, but has shape {shape}")
        values = operand.values
        with arrays.device_of(values):
            if not arrays.namespace(values).isfinite(values).all():
                raise ValueError("the matrix holds NaN or infinity")
        self._A = operand.array
        if arrays.is_bfloat16(values.dtype):  # SciPy and the solvers' libraries lack it.
            wide = values.astype(operand.dtype)
            self._A = operand.array._replace(data=wide) if isinstance(operand.array, Csr) else wide
        self.shape, self.is_complex = (shape[0], shape[1]), operand.dtype.kind == "c"

    def prepare(
        self,
        xp: Namespace,
        backend: str,
        dtypes: tuple[DType, DType],
        dct_shape: tuple[int, ...] | None,
    ) -> tuple[Measurement, Array]:
        """The map from scaled coefficients to readings, and the norm that each column had."""
        (m, n), (x_dtype, y_dtype) = self.shape, dtypes
        forward, backward, sizes = self._products(xp, backend)

        def apply(x: Array) -> Array:
            return cast(
                Array, forward(from_dct(x, dct_shape)).astype(y_dtype, order="C", copy=False)
            )

        def adjoint(y: Array) -> Array:
            x = backward(y)
            x = to_dct(x if x_dtype.kind == "c" else x.real, dct_shape)
            return x.astype(x_dtype, order="C", copy=False)

        A = Measurement(xp, (m, n), x_dtype, y_dtype, apply, adjoint)
        entries = n * A.parts * A.real_rows
        matrix = self._dense_matrix(xp, backend, entries)
        if matrix is not None or entries <= MAX_BUILT_ENTRIES:
            atoms = _probed_atoms(A) if matrix is None else _dense_atoms(A, matrix, dct_shape)
            sizes = xp.concatenate([norm(atoms[part, 0]) for part in blocks(n, A.real_rows)]).T
            if dct_shape or (matrix is None and isinstance(self._A, Sketch)):
                sizes = _without_dust(sizes)
            atoms *= ratio(1.0, sizes).reshape(n, 1, 1)
            if matrix is not None or entries <= _FAST_PRODUCT_ENTRIES:
                return from_atoms(xp, atoms, x_dtype, y_dtype), sizes
            A = replace(A, atoms=atoms)
        elif sizes is None or dct_shape:
            sizes = _estimated_sizes(A)
        scale = ratio(1.0, sizes)
        scaled = replace(A, apply=lambda x: apply(x * scale), adjoint=lambda y: adjoint(y) * scale)
        return scaled, sizes

    def _products(self, xp: Namespace, backend: str) -> tuple[Any, Any, Array | None]:
        """x to Ax, y to Aᴴy, and the norms of the columns where they come cheaply."""
        A = self._A
        if isinstance(A, Sketch):
            return (
                lambda x: A.apply(x, backend=backend),
                lambda y: A.adjoint(y, backend=backend),
                None,
            )
        if not isinstance(A, Csr):
            return None, None, None  # A dense matrix is always used through its atoms.
        import scipy.sparse

        data, indices, indptr = (arrays.to_host(part) for part in (A.data, A.indices, A.indptr))
        dtype = complex if self.is_complex else float
        matrix = scipy.sparse.csr_matrix((data.astype(dtype), indices, indptr), A.shape, copy=True)
        matrix.sum_duplicates()
        peak = abs(matrix.data).max(initial=0) or 1.0
        squares = np.bincount(matrix.indices, abs(matrix.data / peak) ** 2, A.shape[1])
        pair = [matrix, matrix.conj().T.tocsr()]
        if xp is not NUMPY:
            pair = [importlib.import_module("cupyx.scipy.sparse").csr_matrix(M) for M in pair]
        sizes = xp.asarray(peak * np.sqrt(squares))[None]
        return lambda x: (pair[0] @ x.T).T, lambda y: (pair[1] @ y.T).T, sizes

    def _dense_matrix(self, xp: Namespace, backend: str, entries: int) -> Array | None:
        """The matrix, where nothing applies it faster than a product with it."""
        A = self._A
        if not isinstance(A, Sketch | Csr):
            return xp.asarray(arrays.move(A, xp))  # `asarray` fetches it from another GPU.
        if isinstance(A, _DENSE_KINDS) and entries <= 4 * MAX_BUILT_ENTRIES:
            return A.columns(xp.arange(self.shape[1]), backend=backend)
        return None


def _dense_atoms(A: Measurement, matrix: Array, dct_shape: tuple[int, ...] | None) -> Array:
    columns = to_dct(matrix.astype(A.y_dtype, copy=False), dct_shape).T
    atoms = arrays.allocate(A.xp, (A.shape[1], A.parts, A.shape[0]), A.y_dtype, "the matrix")
    atoms[:, 0] = columns
    if A.parts == 2:
        atoms[:, 1] = 1j * columns
    return flat(atoms)


def _probed_atoms(A: Measurement) -> Array:
    """Build the matrix from its shorter side, which a fast transform does sooner than columns."""
    xp, n = A.xp, A.shape[1]
    if n * A.parts <= A.real_rows:
        return A.columns(xp.arange(n))
    rows = flat(A.adjoint(xp.eye(A.real_rows).view(A.y_dtype)))
    return xp.ascontiguousarray(rows.T).reshape(n, A.parts, A.real_rows)


def _without_dust(sizes: Array) -> Array:
    """A transform leaves rounding error where a column should be zero."""
    return cast(Array, sizes * (sizes > 1e-13 * sizes.max()))


def _estimated_sizes(A: Measurement) -> Array:
    """Column norms from Gaussian probes, pulled together as far as chance explains their spread."""
    xp, squares = A.xp, 0.0
    for block in blocks(_N_PROBES, A.shape[1]):
        probes = random_readings(A, block.stop - block.start, seed=block.start)
        squares = squares + (abs(A.adjoint(probes)) ** 2).sum(axis=0, keepdims=True)
    sizes = _without_dust(xp.sqrt(squares / (_N_PROBES * A.parts)))
    is_used = sizes > 0
    logs = xp.log(sizes[is_used])
    if len(logs) == 0:
        return sizes
    chance, centre = 1 / (2 * _N_PROBES * A.parts), xp.median(logs)
    trust = max(0.0, 1 - chance / max(float(logs.var()), chance))
    is_outlier = abs(logs - centre) > 6 * math.sqrt(chance)
    sizes = xp.zeros_like(sizes)
    sizes[is_used] = xp.exp(xp.where(is_outlier, logs, centre + trust * (logs - centre)))
    return sizes


def to_dct(signals: Array, shape: tuple[int, ...] | None) -> Array:
    return _dct(signals, shape, "dctn")


def from_dct(coefficients: Array, shape: tuple[int, ...] | None) -> Array:
    """The signals that have these DCT coefficients; the same rows if there is no basis."""
    return _dct(coefficients, shape, "idctn")


def _dct(x: Array, shape: tuple[int, ...] | None, name: str) -> Array:
    if shape is None:
        return x
    fft = importlib.import_module("cupyx.scipy.fft" if arrays.is_on_device(x) else "scipy.fft")
    axes = tuple(range(1, len(shape) + 1))
    return cast(
        Array,
        getattr(fft, name)(x.reshape(len(x), *shape), axes=axes, norm="ortho").reshape(x.shape),
    )
