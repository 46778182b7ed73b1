"""Sketches with exactly d nonzeros a column, in rows drawn without replacement."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array, Csr
from gpusketch.backends import get_backend
from gpusketch.backends.interface import Backend
from gpusketch.backends.nearly_dense import is_worth_csr_tiles, is_worth_tiles
from gpusketch.backends.specs import ShiftedSpec, SparseSpec, Weights
from gpusketch.operators.base import Sketch
from gpusketch.operators.products import adjoint_by_tiles, apply_by_tiles, apply_csr_by_tiles
from gpusketch.operators.rowmap import RowMap

_DEFAULT_NNZ = 8


class ShortColumns(Sketch):
    """Internal: a kind whose columns each have a few entries, which `_draw` lists."""

    @cached_property
    @abstractmethod
    def _spec(self) -> SparseSpec | ShiftedSpec: ...

    @abstractmethod
    def _draw(self, backend: Backend, columns: Array) -> tuple[Array, Array]:
        """The rows and unscaled weights of these columns."""

    @abstractmethod
    def _apply_tall_csr(self, backend: Backend, A: Csr, offset: int, out: Array) -> None: ...

    @cached_property
    def _forward(self) -> RowMap:
        return super()._forward._replace(tall_sparse=self._apply_tall_csr)

    def _columns(self, backend: Backend, indices: Array, out: Array) -> None:
        out.fill(0)
        step = max(1, backend.STAGE_BYTES // (8 * self._spec.nnz))
        for first in range(0, len(indices), step):
            rows, weights = self._draw(backend, indices[first : first + step])
            owners = backend.xp.arange(first, first + len(rows))[:, None]
            out[owners, rows] = weights.astype(out.dtype) * self._spec.scale

    def _update(self, y: Array, columns: Array, deltas: Array) -> None:
        rows, weights = self._draw(get_backend("cpu"), columns)
        terms = deltas[..., None] * (weights.astype(float) * self._spec.scale)
        # Summed on the host first, because adding repeats on a GPU would take atomics.
        touched, places = np.unique(rows, return_inverse=True)
        sums = np.zeros((*y.shape[:-1], len(touched)), terms.dtype)
        np.add.at(sums.T, places.ravel(), terms.reshape(*y.shape[:-1], -1).T)
        xp = arrays.namespace(y)
        y[..., arrays.move(touched, xp)] += arrays.move(sums.astype(y.dtype), xp)

    def _checked_nnz(self, nnz: object, default: int = _DEFAULT_NNZ) -> int:
        m = self.n_components
        if nnz is None:
            return min(default, m)
        return _checks.integer("nnz_per_column", nnz, 1, m, f"a column has n_components={m} rows")


class _Sparse(ShortColumns):
    _min_rows = 64

    @abstractmethod
    def _entries(self) -> tuple[int, Weights, float]:
        """Nonzeros a column, their distribution and their scale."""

    @cached_property
    def _spec(self) -> SparseSpec:
        return SparseSpec(self.seed, self.n_features, self.n_components, *self._entries())

    def _draw(self, backend: Backend, columns: Array) -> tuple[Array, Array]:
        return backend.sparse_entries(self._spec, columns)

    def _apply(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        if is_worth_tiles(self._spec, len(X)):
            apply_by_tiles(self, backend, X, offset, out)
        else:
            backend.sparse_apply(self._spec, X, offset, out)

    def _reads_by_columns(self, backend: Backend, X: Array) -> bool:
        return backend.sparse_reads_by_columns(self._spec, X)

    def _apply_csr(self, backend: Backend, X: Csr, offset: int, out: Array) -> None:
        if is_worth_csr_tiles(self._spec, len(X.data), X.shape[1]):
            apply_csr_by_tiles(self, backend, X, offset, out)
        else:
            backend.sparse_apply_csr(self._spec, X, offset, out)

    def _apply_tall_csr(self, backend: Backend, A: Csr, offset: int, out: Array) -> None:
        backend.sparse_apply_tall_csr(self._spec, A, offset, out)

    def _adjoint(self, backend: Backend, Y: Array, out: Array) -> None:
        if is_worth_tiles(self._spec, len(Y)):
            adjoint_by_tiles(self, backend, Y, out)
        else:
            backend.sparse_adjoint(self._spec, Y, out)

    def _probe(self, backend: Backend, columns: Array) -> list[Array]:
        # Dropping the last slots, and as many rows, leaves the first slots as they are.
        spec = self._spec
        dropped = max(0, spec.nnz - 64)
        head = spec._replace(n_components=spec.n_components - dropped, nnz=spec.nnz - dropped)
        return list(backend.sparse_entries(head, columns))


@dataclass(frozen=True, kw_only=True)
class SparseSign(_Sparse):
    """Keeps ℓ2 distances, with d entries of ±1/√d a column. d = 1 is CountSketch.

    Parameters
    ----------
    n_features, n_components, seed
        See `Sketch`.
    nnz_per_column : int, optional
        d, from 1 to ``n_components``. The default is 8, or ``n_components`` if that is smaller.
    """

    nnz_per_column: int = None  # type: ignore[assignment]  # An int once constructed.

    method = "sparse-sign"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(nnz_per_column=self._checked_nnz(self.nnz_per_column))

    def _entries(self) -> tuple[int, Weights, float]:
        return self.nnz_per_column, Weights.SIGN, 1 / math.sqrt(self.nnz_per_column)


@dataclass(frozen=True, kw_only=True)
class SparseBinary(_Sparse):
    """Keeps the ℓp norm of sparse vectors, with d entries of d^(-1/p) a column.

    It does not keep ℓ2 distances of dense data; use `SparseSign` for those.

    Parameters
    ----------
    n_features, n_components, seed
        See `Sketch`.
    nnz_per_column : int, optional
        d, from 1 to ``n_components``. The default is 8, or ``n_components`` if that is smaller.
    p : float
        The norm to keep, at least 1.
    """

    nnz_per_column: int = None  # type: ignore[assignment]  # An int once constructed.
    p: float = 1.0

    method = "sparse-binary"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            nnz_per_column=self._checked_nnz(self.nnz_per_column), p=_checks.real("p", self.p)
        )
        if self.p < 1:
            raise ValueError(f"p={self.p:g} gives no norm; the nearest valid value is 1")

    def _entries(self) -> tuple[int, Weights, float]:
        return self.nnz_per_column, Weights.ONE, self.nnz_per_column ** (-1 / self.p)


@dataclass(frozen=True, kw_only=True)
class MaskedGaussian(_Sparse):
    """Embeds the block norm (`block_norm`) in ℓ1, with d = m / s weighted entries a column.

    Parameters
    ----------
    n_features, n_components, seed
        See `Sketch`.
    block_size : int, optional
        s, a divisor of ``n_components``. The default is the smallest that leaves d at most 8.
    weights : {"gaussian", "sign"}
        N(0, 1) √(π/2) / d, or ±1/d.
    """

    block_size: int = None  # type: ignore[assignment]  # An int once constructed.
    weights: str = "gaussian"

    method = "masked-gaussian"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            block_size=self._checked_block_size(self.block_size),
            weights=_checks.choice("weights", self.weights, ("gaussian", "sign")),
        )

    def _checked_block_size(self, value: object) -> int:
        m = self.n_components
        if value is None:
            return m // max(d for d in range(1, _DEFAULT_NNZ + 1) if m % d == 0)
        size = _checks.integer("block_size", value, 1, m, f"it must divide n_components={m}")
        if m % size:
            divisors = [k for d in range(1, math.isqrt(m) + 1) if m % d == 0 for k in (d, m // d)]
            nearest = min(divisors, key=lambda k: (abs(k - size), k))
            raise ValueError(
                f"block_size={size} does not divide n_components={m}; the nearest valid "
                f"block_size is {nearest}, and the nearest n_components is {round(m / size) * size}"
            )
        return size

    def _entries(self) -> tuple[int, Weights, float]:
        d = self.n_components // self.block_size
        if self.weights == "sign":
            return d, Weights.SIGN, 1 / d
        return d, Weights.GAUSSIAN, math.sqrt(math.pi / 2) / d
