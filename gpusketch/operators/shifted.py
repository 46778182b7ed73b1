"""A sparse sketch whose neighbouring features move together, so that nothing is scattered."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from gpusketch.arrays import Array, Csr
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import ShiftedSpec
from gpusketch.operators.sparse import ShortColumns


@dataclass(frozen=True)
class ShiftedSign(ShortColumns):
    """Keeps ℓ2 distances as `SparseSign` does, and costs little more than reading the input.

    The outputs are cut into d segments, and the features into blocks of m // d. Each block lands
    on every segment at a random cyclic shift, and each entry is ±1/√d with a sign of its own.
    No table is built, so this is the kind for very long rows and for tall matrices.

    Parameters
    ----------
    n_features, n_components, seed
        See `Sketch`.
    nnz_per_column : int, optional
        d, from 1 to ``n_components``. The default is 4, or ``n_components`` if that is smaller.
    """

    nnz_per_column: int = None  # type: ignore[assignment]  # An int once constructed.

    method = "shifted-sign"
    _min_rows = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(nnz_per_column=self._checked_nnz(self.nnz_per_column, default=4))

    @cached_property
    def _spec(self) -> ShiftedSpec:
        d = self.nnz_per_column
        return ShiftedSpec(self.seed, self.n_features, self.n_components, d, 1 / math.sqrt(d))

    def _draw(self, backend: Backend, columns: Array) -> tuple[Array, Array]:
        return backend.shifted_entries(self._spec, columns, self.nnz_per_column)

    def _reads_by_columns(self, backend: Backend, X: Array) -> bool:
        return backend.shifted_reads_by_columns(self._spec, X)

    def _apply(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        backend.shifted_apply(self._spec, X, offset, out)

    def _apply_parts(
        self, backend: Backend, parts: Sequence[tuple[int, Array]], out: Array
    ) -> bool:
        backend.shifted_apply_parts(self._spec, parts, out)
        return True

    def _apply_csr(self, backend: Backend, X: Csr, offset: int, out: Array) -> None:
        backend.shifted_apply_csr(self._spec, X, offset, out)

    def _apply_tall_csr(self, backend: Backend, A: Csr, offset: int, out: Array) -> None:
        backend.shifted_apply_tall_csr(self._spec, A, offset, out)

    def _adjoint(self, backend: Backend, Y: Array, out: Array) -> None:
        backend.shifted_adjoint(self._spec, Y, out)

    def _probe(self, backend: Backend, columns: Array) -> list[Array]:
        return list(backend.shifted_entries(self._spec, columns, min(self.nnz_per_column, 64)))
