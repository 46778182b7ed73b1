"""What lies behind a sketch's public methods: the hooks of its kind, and the checks of shapes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array, Csr, DType
from gpusketch.backends.interface import Backend
from gpusketch.operators import driver
from gpusketch.operators.rowmap import RowMap


class SketchCore(ABC):
    """The private half of `Sketch`."""

    n_features: int
    n_components: int
    _min_rows: ClassVar[int | None]

    # What a kind provides. These see real arrays only; see `RowMap`.

    @abstractmethod
    def _apply(self, backend: Backend, X: Array, offset: int, out: Array) -> None: ...

    @abstractmethod
    def _adjoint(self, backend: Backend, Y: Array, out: Array) -> None: ...

    @abstractmethod
    def _columns(self, backend: Backend, indices: Array, out: Array) -> None:
        """Row k of ``out`` becomes column ``indices[k]``."""

    @abstractmethod
    def _probe(self, backend: Backend, columns: Array) -> list[Array]:
        """A few exact positions and weights, for the fingerprint. Frozen with the format."""

    @property
    def _is_complex(self) -> bool:
        return False

    def _reads_by_columns(self, backend: Backend, X: Array) -> bool:
        """Whether `_apply` takes this array, whose columns are packed, without a transpose."""
        return False

    def _apply_parts(
        self, backend: Backend, parts: Sequence[tuple[int, Array]], out: Array
    ) -> bool:
        """`_apply` for many pairs (offset, X) at once, or false to have them come one by one."""
        return False

    def _apply_csr(self, backend: Backend, X: Csr, offset: int, out: Array) -> None:
        """Generate only the columns that X uses, a tile at a time."""
        out.fill(0)
        # Finding the used columns takes some 32 bytes a nonzero.
        for start, stop in X.row_spans(backend.STAGE_BYTES // 4, len(out)):
            if len((rows := X.rows(start, stop)).data):
                self._add_used_columns(backend, rows, offset, out[start:stop])

    def _add_used_columns(self, backend: Backend, X: Csr, offset: int, out: Array) -> None:
        xp = backend.xp
        used, places = xp.unique(X.indices, return_inverse=True)
        compact = Csr(X.data, places.astype(X.indptr.dtype), X.indptr, (len(out), len(used)))
        step = min(len(used), max(1, 4 * backend.STAGE_BYTES // out[0].nbytes))
        scratch = xp.empty((step, out.shape[1]), out.dtype)
        for first in range(0, len(used), step):
            columns = used[first : first + step].astype(np.int64) + offset
            self._columns(backend, columns, scratch[: len(columns)])
            backend.csr_accumulate(compact, first, scratch[: len(columns)], out)

    def _update(self, y: Array, columns: Array, deltas: Array) -> None:
        """``columns`` and ``deltas`` are on the host."""
        n_rows = deltas.size // len(columns)
        indptr = np.arange(n_rows + 1) * len(columns)
        shape = (*y.shape[:-1], self.n_features)
        dtype = np.result_type(deltas.dtype, y.dtype)
        changes = Csr(deltas.astype(dtype).ravel(), np.tile(columns, n_rows), indptr, shape)
        backend = "cuda" if arrays.is_on_device(y) else "cpu"
        total = driver.run(self._forward, arrays.Operand(changes, dtype), backend, axis=y.ndim - 1)
        y += arrays.move(total, arrays.namespace(y))

    # Shared by every kind.

    def _set(self, **values: object) -> None:
        """Store validated parameters on the frozen instance."""
        vars(self).update(values)

    @property
    def _real_rows(self) -> int:
        return self.n_components * (2 if self._is_complex else 1)

    @cached_property
    def _forward(self) -> RowMap:
        return RowMap(
            self._apply,
            self.n_components,
            self._apply_csr,
            self._min_rows,
            gives_pairs=self._is_complex,
            reads_by_columns=self._reads_by_columns,
            parts=self._apply_parts,
        )

    @cached_property
    def _backward(self) -> RowMap:
        def adjoint(backend: Backend, Y: Array, offset: int, out: Array) -> None:
            self._adjoint(backend, Y, out)

        return RowMap(adjoint, self.n_features, takes_pairs=self._is_complex)

    def _run_apply(self, X: Any, axis: int, offset: int | None, backend: str, **result: Any) -> Any:
        source = arrays.unwrap(X, axis=axis)
        along = driver.checked_axis("X", source.shape, axis)
        first = self._check_features(source.shape, offset, along)
        return driver.run(self._forward, source, backend, axis=along, offset=first, **result)

    def _run_adjoint(self, Y: Any, axis: int, backend: str, **result: Any) -> Any:
        source = arrays.unwrap(Y, "Y")
        along = self._check_components("Y", source.shape, axis)
        return driver.run(self._backward, source, backend, axis=along, **result)

    def _gather_columns(self, backend: Backend, indices: Array, real: DType) -> Array:
        """A[:, indices].T at the precision of ``real``, for valid int64 indices on the back end."""
        rows = arrays.allocate(backend.xp, (len(indices), self._real_rows), real)
        if len(indices):
            self._columns(backend, indices, rows)
        return rows.view(arrays.complex_dtype(real)) if self._is_complex else rows

    def _check_components(self, name: str, shape: tuple[int, ...], axis: int) -> int:
        """The `checked_axis` along which a sketched array has its m components."""
        along, m = driver.checked_axis(name, shape, axis), self.n_components
        if shape[along] != m:
            hint = _other_axis(shape, m) if name == "Y" else ""
            raise ValueError(f"{name} has {shape[along]} columns, but n_components is {m}{hint}")
        return along

    def _check_features(self, shape: tuple[int, ...], offset: int | None, axis: int = -1) -> int:
        """The first feature that an input of this shape holds."""
        width, n = shape[driver.checked_axis("X", shape, axis)], self.n_features
        if offset is None:
            if width != n:
                part = "; pass offset= to sketch a part" if width < n else ""
                hint = _other_axis(shape, n) or part
                raise ValueError(f"X has {width} features, but n_features is {n}{hint}")
            return 0
        first = _checks.integer("offset", offset, 0)
        if first + width > self.n_features:
            raise ValueError(
                f"offset={first} plus the {width} features of X "
                f"exceeds n_features={self.n_features}"
            )
        return first

    def _check_indices(self, indices: Array | Csr) -> Array:
        if isinstance(indices, Csr) or indices.ndim > 1:
            raise ValueError(f"indices must be a flat list, not of shape {indices.shape}")
        if indices.size:
            if indices.dtype.kind not in "iu":
                raise TypeError(f"indices must be integers, not {indices.dtype}")
            for index in (int(indices.min()), int(indices.max())):
                if not 0 <= index < self.n_features:
                    raise ValueError(
                        f"index {index} is out of range for {self.n_features} features"
                    )
        return indices.astype(np.int64).reshape(-1)


def _other_axis(shape: tuple[int, ...], length: int) -> str:
    """A hint for an array that has the right length along the wrong axis."""
    if length not in shape:
        return ""
    fit = "fits transposed" if len(shape) == 2 else "has that length on another axis"
    return f"; its shape {shape} {fit}, so pass axis={shape.index(length)} if that is meant"
