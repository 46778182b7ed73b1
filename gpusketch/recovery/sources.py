"""Turn a sketch, matrix or operator, and a basis, into a `Measurement` with unit columns."""

import importlib
from dataclasses import replace
from typing import Any, cast

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import NUMPY, Array, Csr, DType, Namespace
from gpusketch.operators.base import Sketch
from gpusketch.operators.dense import Achlioptas, Cauchy, Gaussian, Rademacher
from gpusketch.recovery import foreign
from gpusketch.recovery.columns import column_norms, estimated_norms, without_dust
from gpusketch.recovery.dct import from_dct, to_dct
from gpusketch.recovery.measurement import Map, Measurement
from gpusketch.recovery.rows import flat, ratio

MAX_BUILT_ENTRIES = 2**23
"""A matrix of up to this many real numbers may be built; for a dense kind, four times as many."""
_N_PROBES, _N_ROUGH_PROBES = 64, 16
_DENSE_KINDS = (Gaussian, Rademacher, Achlioptas, Cauchy)


class Source:
    """What the caller measured with: a sketch, a dense or sparse matrix, or a linear operator."""

    def __init__(self, A: Any) -> None:
        self._A: Any = A
        self.is_operator = foreign.is_operator(A)
        # PyLops marks so an operator that is linear over the reals only, such as a real FFT.
        self.needs_real_signals = self.is_operator and not getattr(A, "clinear", True)
        if isinstance(A, Sketch):
            shape, dtype = A.shape, np.dtype(complex if A._is_complex else float)
        elif self.is_operator:
            shape, dtype = A.shape, np.dtype(A.dtype)
        else:
            shape, dtype = self._take_matrix(arrays.unwrap(A, "the matrix"))
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"the matrix must be 2-D and not empty, but has shape {shape}")
        self.shape, self.is_complex = (int(shape[0]), int(shape[1])), dtype.kind == "c"
        self.is_single = dtype.char in "efF"

    def _take_matrix(self, operand: arrays.Operand) -> tuple[Any, DType]:
        values = operand.values
        with arrays.device_of(values):
            if arrays.is_bfloat16(values.dtype):  # SciPy and the solvers' libraries lack it.
                values = values.astype(operand.dtype)
            if not arrays.namespace(values).isfinite(values).all():
                raise ValueError("the matrix holds NaN or infinity")
        self._A = operand.array._replace(data=values) if isinstance(operand.array, Csr) else values
        return operand.array.shape, values.dtype

    def prepare(
        self,
        xp: Namespace,
        backend: str,
        dtypes: tuple[DType, DType],
        dct_shape: tuple[int, ...] | None,
        is_rough: bool = False,
    ) -> tuple[Measurement, Array]:
        """The map from scaled coefficients to readings, and the norm that each column had.

        If norms that are roughly right will do, nothing is built to find them.
        """
        A, sizes = self._unscaled(xp, backend, dtypes, dct_shape)
        atoms = A.all_columns() if A.is_buildable and not is_rough else None
        if sizes is None and atoms is not None:
            sizes = without_dust(column_norms(atoms[:, 0].T), A)
        elif sizes is None:
            sizes = estimated_norms(A, _N_ROUGH_PROBES if is_rough else _N_PROBES)
        factors = ratio(1.0, sizes)
        if atoms is None:
            return A.scaled(factors), sizes
        atoms *= factors.reshape(-1, 1, 1)
        return A.scaled(factors).with_atoms(atoms), sizes

    def _unscaled(
        self,
        xp: Namespace,
        backend: str,
        dtypes: tuple[DType, DType],
        dct_shape: tuple[int, ...] | None,
    ) -> tuple[Measurement, Array | None]:
        """The map from coefficients to readings, and its columns' norms where they come cheaply."""
        (m, n), (x_dtype, y_dtype) = self.shape, dtypes
        entries = m * n * x_dtype.itemsize * y_dtype.itemsize // 64
        matrix, gather = self._dense_matrix(xp, backend, entries), None
        sizes: Array | None
        if matrix is None:
            forward, backward, sizes = self._products(xp, backend, x_dtype)
        else:
            matrix = to_dct(matrix, dct_shape)
            forward, backward, gather = _dense_products(matrix, x_dtype, y_dtype)
            sizes = without_dust(column_norms(matrix)) if dct_shape else column_norms(matrix)
            dct_shape = None
        if not (self.is_complex or isinstance(self._A, Sketch)):
            forward, backward = _by_parts(forward), _by_parts(backward)

        def apply(x: Array) -> Array:
            return forward(from_dct(x, dct_shape)).astype(y_dtype, order="C", copy=False)

        def adjoint(y: Array) -> Array:
            x = backward(y)
            x = to_dct(x if x_dtype.kind == "c" else x.real, dct_shape)
            return x.astype(x_dtype, order="C", copy=False)

        A = Measurement(xp, (m, n), x_dtype, y_dtype, apply, adjoint, gather)
        is_buildable = matrix is not None or entries <= MAX_BUILT_ENTRIES
        return replace(A, is_buildable=is_buildable), None if dct_shape else sizes

    def _products(
        self, xp: Namespace, backend: str, x_dtype: DType
    ) -> tuple[Map, Map, Array | None]:
        """x to Ax, y to Aᴴy, and for a sparse matrix the norms of its columns."""
        A = self._A
        if isinstance(A, Sketch):
            return (
                lambda x: A.apply(x, backend=backend),
                lambda y: A.adjoint(y, backend=backend),
                None,
            )
        if self.is_operator:
            operator = foreign.Operator(A, xp, has_real_input=x_dtype.kind != "c")
            return operator.forward, operator.backward, None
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
        """The matrix in double precision, where nothing applies it faster than a product."""
        A = self._A
        if isinstance(A, _DENSE_KINDS) and entries <= 4 * MAX_BUILT_ENTRIES:
            return A.columns(xp.arange(self.shape[1]), backend=backend)
        if self.is_operator or isinstance(A, Sketch | Csr):
            return None
        A = xp.asarray(arrays.move(A, xp))  # `asarray` fetches it from another GPU.
        dtype = np.dtype(complex if self.is_complex else float)
        if A.dtype == dtype and (A.flags.c_contiguous or A.flags.f_contiguous):
            return A
        matrix = arrays.allocate(xp, A.shape, dtype, "the matrix")
        matrix[...] = A
        return matrix


def _dense_products(matrix: Array, x_dtype: DType, y_dtype: DType) -> tuple[Map, Map, Map]:
    """x to Ax, y to Aᴴy, and places to columns. All read the matrix where it lies."""
    xp, m, parts = arrays.namespace(matrix), len(matrix), x_dtype.itemsize // 8

    def gather(places: Array) -> Array:
        columns = matrix.take(places, axis=1).T if matrix.flags.c_contiguous else matrix.T[places]
        atoms = arrays.allocate(xp, (len(places), parts, m), y_dtype, "the matrix")
        atoms[:, 0] = columns
        if parts == 2:
            atoms[:, 1] = 1j * columns
        return flat(atoms)

    return lambda x: x @ matrix.T, lambda y: (y.conj() @ matrix).conj(), gather


def _by_parts(product: Map) -> Map:
    """A real map takes the two parts of complex rows one after the other."""

    def of_any(rows: Array) -> Array:
        if rows.dtype.kind != "c":
            return product(rows)
        both = product(arrays.namespace(rows).concatenate([rows.real, rows.imag]))
        return cast(Array, both[: len(rows)] + 1j * both[len(rows) :])

    return of_any
