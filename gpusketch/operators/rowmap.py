"""A real, linear map of rows: what the driver needs to know of a sketch or a transform."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpusketch import arrays
from gpusketch.arrays import Array, Csr, DType
from gpusketch.backends.interface import Backend


class RowMap(NamedTuple):
    """A map of real rows. A complex matrix is one whose rows come in (real, imaginary) pairs."""

    dense: Callable[[Backend, Array, int, Array], None]
    """Called as ``dense(backend, X, offset, out)``."""
    width: int
    """Entries in a row of the result."""
    sparse: Callable[[Backend, Csr, int, Array], None] | None = None
    min_rows: int | None = None
    """Split a block by columns rather than give it fewer rows than this; None never splits."""
    takes_pairs: bool = False
    gives_pairs: bool = False
    works_in_place: bool = False
    keeps_half: bool = False
    """``dense`` also takes an ``out`` of X's own half type."""
    reads_by_columns: Callable[[Backend, Array], bool] = lambda backend, X: False
    """Whether ``dense`` takes this array, whose columns are packed, without a transpose."""
    tall_sparse: Callable[[Backend, Csr, int, Array], None] | None = None
    """Like ``sparse``, but each row of the matrix is a feature, and ``out`` is transposed."""
    parts: Callable[[Backend, Sequence[tuple[int, Array]], Array], bool] = lambda *_: False
    """Like ``dense`` for many pairs (offset, X) at once; false if it left them to the driver."""

    def result_dtype(self, working: DType) -> DType:
        is_complex = self.takes_pairs or self.gives_pairs
        return arrays.complex_dtype(working) if is_complex else working


class Job(NamedTuple):
    """A map, and how one call runs it."""

    row_map: RowMap
    backend: Backend
    working: DType
    """The dtype that the input is computed in."""

    @property
    def natural(self) -> DType:
        """The dtype of the result before any rounding that the caller asks for."""
        return self.row_map.result_dtype(self.working)

    @property
    def real(self) -> DType:
        return arrays.real_dtype(self.working)

    @property
    def is_complex(self) -> bool:
        """Whether each row of the input becomes two real ones."""
        return self.working.kind == "c" or self.row_map.takes_pairs

    def is_readable(self, X: Array) -> bool:
        """Whether the back end's primitives take this 2-D array as it is."""
        return (
            not self.is_complex
            and isinstance(X, self.backend.xp.ndarray)
            and self.backend.reads_directly(X)
            and arrays.working_dtype(X.dtype) == self.working
        )
