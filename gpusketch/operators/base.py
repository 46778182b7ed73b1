"""What every kind of sketch can do."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, Unpack, overload

import numpy as np

import gpusketch
from gpusketch import _checks, arrays
from gpusketch.arrays import NUMPY, Array
from gpusketch.backends import get_backend
from gpusketch.operators import driver, records
from gpusketch.operators.core import SketchCore
from gpusketch.operators.lazy import apply_lazily
from gpusketch.operators.options import ApplyOptions, AxisOptions, Parts, ResultOptions
from gpusketch.operators.parts import run as run_parts
from gpusketch.operators.results import writable_view

if TYPE_CHECKING:
    import torch


T = TypeVar("T")
MAX_FEATURES = 2**40 - 1
MAX_COMPONENTS = 2**24


@dataclass(frozen=True)
class Sketch(SketchCore):
    """A random m x n matrix A that is a pure function of its kind, parameters and seed.

    A sketch is a small immutable value: it compares, hashes and pickles by its parameters.
    Use this class for ``isinstance`` and annotations; it is not meant to be subclassed.

    Parameters
    ----------
    n_features : int
        n, the length of an input row; below 2**40.
    n_components : int
        m, the length of a sketched row; at most 2**24.
    seed : int
        In [0, 2**64). One seed gives one matrix on every back end and machine.
    """

    n_features: int
    n_components: int
    _: KW_ONLY
    seed: int = 0

    method: ClassVar[str]
    """The name of this kind on the command line and in saved sketches."""

    def __post_init__(self) -> None:
        self._set(
            n_features=_checks.integer("n_features", self.n_features, 1, MAX_FEATURES),
            n_components=_checks.integer("n_components", self.n_components, 1, MAX_COMPONENTS),
            seed=_checks.integer("seed", self.seed, 0, 2**64 - 1),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """(m, n)."""
        return self.n_components, self.n_features

    @overload
    def apply(self, X: Array, **options: Unpack[ApplyOptions]) -> Array: ...
    @overload
    def apply(self, X: "torch.Tensor", **options: Unpack[ApplyOptions]) -> "torch.Tensor": ...
    @overload
    def apply(self, X: object, **options: Unpack[ApplyOptions]) -> Any: ...
    def apply(
        self,
        X: Any,
        *,
        axis: int = -1,
        dtype: Any = None,
        backend: str = "auto",
        out: Any = None,
        offset: int | None = None,
    ) -> Any:
        """Sketch each row: Y = X Aᵀ.

        Parameters
        ----------
        X : array of shape (..., n)
            NumPy, CuPy, PyTorch, Dask, or sparse in any SciPy or cupyx format. Never modified.
        axis : int
            The axis that holds the n features. It holds the m components in the result.
        dtype : optional
            The type of the result, float16 and bfloat16 included. Sums stay in the working
            precision and are rounded once; one beyond the type's range becomes infinite.
        backend : {"auto", "cpu", "cuda", "reference"}
            "auto" computes where X lives.
        out : array, optional
            Receives the result, and must have its shape, dtype and device.
        offset : int, optional
            X holds only the features from this one on. Such parts sum to the whole sketch.

        Returns
        -------
        array of shape (..., m)
            Dense, where X lives, and by default at the precision of X. Half floats, booleans and
            integers of up to 16 bits give float32, and wider integers float64. A tensor is
            detached: gradients flow through `gpusketch.torch.SketchLayer` instead.
        """
        if type(X) is not np.ndarray and arrays.is_tensor(X) and arrays.is_watched(X, out):
            from gpusketch.operators import torch_calls

            return torch_calls.apply(self, X, axis, offset, dtype, backend, out)
        if out is None and offset is None and dtype is None and type(axis) is int and axis == -1:
            result = driver.run_plain(self._forward, X, self.n_features, backend)
            if result is not None:
                return result
        if arrays.is_dask(X):
            if out is not None:
                raise TypeError("out= cannot be used with a Dask array, whose result is lazy")
            return apply_lazily(self, X, axis=axis, dtype=dtype, backend=backend, offset=offset)
        return self._run_apply(X, axis, offset, backend, out=out, dtype=dtype)

    @overload
    def __matmul__(self, A: Array) -> Array: ...
    @overload
    def __matmul__(self, A: "torch.Tensor") -> "torch.Tensor": ...
    @overload
    def __matmul__(self, A: object) -> Any: ...
    def __matmul__(self, A: Any) -> Any:
        """``apply(A, axis=0)``: (n, k) to (m, k), or (n,) to (m,), for a dense or sparse A."""
        if isinstance(A, Sketch):
            return NotImplemented
        if getattr(A, "ndim", 0) > 2:  # NumPy's @ would take the last axis but one.
            raise ValueError(
                f"@ takes a vector or a matrix, not shape {tuple(A.shape)}; "
                "name the axis of the features with apply(A, axis=...)"
            )
        return self.apply(A, axis=0)

    @overload
    def apply_parts(self, parts: Parts[Array], **options: Unpack[ResultOptions]) -> Array: ...
    @overload
    def apply_parts(
        self, parts: Parts["torch.Tensor"], **options: Unpack[ResultOptions]
    ) -> "torch.Tensor": ...
    @overload
    def apply_parts(self, parts: Parts[object], **options: Unpack[ResultOptions]) -> Any: ...
    def apply_parts(
        self, parts: Any, *, dtype: Any = None, backend: str = "auto", out: Any = None
    ) -> Any:
        """Sketch rows that lie in many arrays, such as per-sample gradients, without joining them.

        Parameters
        ----------
        parts : list or dict of arrays of shape (N, ...)
            Treated as if each were flattened to (N, -1) and all were joined in order. They live
            on one device, and may differ in dtype; sums take the widest precision among them.
        dtype, backend, out
            As in `apply`.

        Returns
        -------
        array of shape (N, m)
        """
        if isinstance(parts, Iterator):
            parts = list(parts)
        if isinstance(parts, Iterable) and not hasattr(parts, "shape"):
            values = parts.values() if isinstance(parts, Mapping) else parts
            if arrays.is_watched(*values):
                from gpusketch.operators import torch_calls

                return torch_calls.apply_parts(self, parts, dtype, backend, out)
        return run_parts(self._forward, parts, self.n_features, backend, out, dtype)

    @overload
    def adjoint(self, Y: Array, **options: Unpack[AxisOptions]) -> Array: ...
    @overload
    def adjoint(self, Y: "torch.Tensor", **options: Unpack[AxisOptions]) -> "torch.Tensor": ...
    @overload
    def adjoint(self, Y: object, **options: Unpack[AxisOptions]) -> Any: ...
    def adjoint(
        self, Y: Any, *, axis: int = -1, dtype: Any = None, backend: str = "auto", out: Any = None
    ) -> Any:
        """Multiply each row by the conjugate transpose of A: (..., m) to (..., n).

        The keywords are as in `apply`.
        """
        if arrays.is_tensor(Y) and arrays.is_watched(Y, out):
            from gpusketch.operators import torch_calls

            return torch_calls.adjoint(self, Y, axis, dtype, backend, out)
        return self._run_adjoint(Y, axis, backend, out=out, dtype=dtype)

    @overload
    def columns(self, indices: Array | Sequence[int], *, backend: str = ...) -> Array: ...
    @overload
    def columns(self, indices: "torch.Tensor", *, backend: str = ...) -> "torch.Tensor": ...
    @overload
    def columns(self, indices: object, *, backend: str = ...) -> Any: ...
    def columns(self, indices: Any, *, backend: str = "auto") -> Any:
        """A[:, indices] in double precision, where ``indices`` lives, without building the rest."""
        source = arrays.unwrap(indices, "indices")
        xp = arrays.namespace(source.values)
        chosen = get_backend(backend, on_device=xp is not NUMPY)
        with arrays.device_of(source.values):
            wanted = arrays.move(self._check_indices(source.array), chosen.xp)
            rows = self._gather_columns(chosen, wanted, np.dtype(float))
            return source.restore(arrays.move(rows, xp).T)

    def to_dense(self, *, backend: str = "auto") -> Array:
        """The whole m x n matrix in NumPy, in double precision."""
        n_bytes = 8 * self.n_features * (self._real_rows + 1)
        _checks.fits_in_memory(f"a dense matrix of shape {self.shape}", n_bytes)
        return self.columns(np.arange(self.n_features), backend=backend)

    def update(self, y: T, indices: Any, deltas: Any) -> T:
        """Add A[:, indices] @ deltas to the sketched row ``y`` in place, and return ``y``.

        Repeated indices add up. For a batch, ``y`` is (N, m) and ``deltas`` is (N, len(indices)).
        The sparse kinds take O(d) time an index.
        """
        target = writable_view(y, "y")
        if target.ndim > 2:
            raise ValueError(
                f"y must be one row or a 2-D batch of rows, not of shape {target.shape}"
            )
        self._check_components("y", target.shape, -1)
        columns = self._check_indices(arrays.to_host(arrays.unwrap(indices, "indices").array))
        changes = np.atleast_1d(arrays.to_host(arrays.unwrap(deltas, "deltas").widened()))
        if changes.shape != (expected := (*target.shape[:-1], len(columns))):
            raise ValueError(f"deltas has shape {changes.shape}, but y and indices need {expected}")
        kinds = "c" if self._is_complex or changes.dtype.kind == "c" else "fc"
        if ("f" if arrays.is_bfloat16(target.dtype) else target.dtype.kind) not in kinds:
            needed = "complex" if kinds == "c" else "floating-point"
            raise TypeError(f"y has dtype {target.dtype}, but this update is {needed}")
        arrays.warn_of_gradient("update", deltas, instead="SketchLayer")
        if changes.size:
            arrays.note_write(y)
            with arrays.device_of(target):
                self._update(target, columns, changes)
        return y

    def as_linear_operator(self) -> Any:
        """This matrix as a ``scipy.sparse.linalg.LinearOperator``."""
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(
            self.shape,
            dtype=complex if self._is_complex else float,
            matvec=lambda x: self.apply(np.ravel(x)),
            rmatvec=lambda y: self.adjoint(np.ravel(y)),
            matmat=lambda X: self.apply(X, axis=0),
            rmatmat=lambda Y: self.adjoint(Y, axis=0),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sketch as a few lines of JSON, which `gpusketch.load` reads."""
        records.save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return gpusketch._unpickle, (records.to_record(self),)
