"""The primitives that every back end provides, as a module."""

from collections.abc import Callable, Hashable, Sequence
from typing import Protocol, TypeVar

from gpusketch.arrays import Array, Csr, DType, Namespace
from gpusketch.backends import conveyor
from gpusketch.backends.specs import (
    DenseSpec,
    HashSpec,
    Purpose,
    RotationSpec,
    ShiftedSpec,
    SparseSpec,
)

T = TypeVar("T")


class Backend(Protocol):
    """A back end. Operators validate everything first, so primitives check nothing.

    Arrays belong to ``xp``, are real, and are never empty (but a `Csr` may have no nonzeros).
    ``out`` is C-contiguous, float32 or float64, aligned to its item size only, and is overwritten
    whole unless noted; its dtype is the working precision. An input ``X`` or ``Y`` is 2-D and
    either passed `reads_directly` or came from `stage`. It holds the features from ``offset`` on,
    and may stop short of the last. Index arrays are 1-D, contiguous int64. A `Csr` has contiguous
    parts, data of the working dtype, and indices and indptr both int32 or both int64. Results
    include ``spec.scale`` unless noted.
    """

    xp: Namespace
    """``numpy`` or ``cupy``."""
    Conveyor: Callable[[], conveyor.Conveyor]
    """Brings blocks of host arrays to ``xp``, and their results back."""
    STAGE_BYTES: int
    """The size of a converted block of input, or of a generated tile."""
    TRANSFORM_BYTES: int
    """The size of a block of rows that goes through several passes together."""
    LONGEST_MULTIPLIED: int
    """With no more features or outputs than this, a kept matrix beats the calls round an FFT."""

    # arrays.py

    def reads_directly(self, X: Array) -> bool:
        """Whether every primitive takes this 2-D array as it is."""

    def stage(self, X: Array, dtype: DType) -> Array:
        """Any 2-D real array as a C-contiguous one of the working dtype."""

    def store(self, rows: Array, out: Array) -> None:
        """Copy C-contiguous rows, real or complex, to an ``out`` of any strides and float type."""

    def for_each(self, work: Callable[[T], None], items: Sequence[T]) -> None:
        """Call ``work`` on independent items, at the same time where that helps."""

    def cached(self, key: Hashable, build: Callable[[], Array]) -> Array:
        """The result of ``build``, kept under the back end's memory budget."""

    def csr_to_rows(self, X: Csr, out: Array) -> None:
        """Write the rows out in full, adding repeated entries."""

    # sparse.py

    def sparse_entries(self, spec: SparseSpec, columns: Array) -> tuple[Array, Array]:
        """Rows (int32) and unscaled weights (float32), each of shape (len(columns), nnz)."""

    def sparse_reads_by_columns(self, spec: SparseSpec, X: Array) -> bool:
        """Whether `sparse_apply` also takes this array, if it is in Fortran order."""

    def sparse_apply(self, spec: SparseSpec, X: Array, offset: int, out: Array) -> None: ...

    def sparse_apply_csr(self, spec: SparseSpec, X: Csr, offset: int, out: Array) -> None: ...

    def sparse_apply_tall_csr(self, spec: SparseSpec, A: Csr, offset: int, out: Array) -> None:
        """Each row of A is a feature, and ``out`` has the shape (n_components, A.shape[1])."""

    def sparse_adjoint(self, spec: SparseSpec, Y: Array, out: Array) -> None: ...

    # shifted.py

    def shifted_entries(
        self, spec: ShiftedSpec, columns: Array, n_segments: int
    ) -> tuple[Array, Array]:
        """As `sparse_entries`, for the first ``n_segments`` entries of each column."""

    def shifted_reads_by_columns(self, spec: ShiftedSpec, X: Array) -> bool:
        """Whether `shifted_apply` also takes this array, whose columns are packed."""

    def shifted_apply(self, spec: ShiftedSpec, X: Array, offset: int, out: Array) -> None: ...

    def shifted_apply_parts(
        self, spec: ShiftedSpec, parts: Sequence[tuple[int, Array]], out: Array
    ) -> None:
        """The sum of `shifted_apply` over pairs (offset, X), which ascend and do not overlap."""

    def shifted_apply_csr(self, spec: ShiftedSpec, X: Csr, offset: int, out: Array) -> None: ...

    def shifted_apply_tall_csr(self, spec: ShiftedSpec, A: Csr, offset: int, out: Array) -> None:
        """Each row of A is a feature, and each row of ``out`` a component."""

    def shifted_adjoint(self, spec: ShiftedSpec, Y: Array, out: Array) -> None: ...

    # dense.py

    def dense_columns(self, spec: DenseSpec, columns: Array, out: Array) -> None:
        """Row k of ``out`` becomes column ``columns[k]`` of the matrix."""

    def multiplies_halves(self, X: Array, m: int) -> bool:
        """Whether `half_product` should take X, for a matrix of m columns."""

    def half_product(self, X: Array, tile: Array, out: Array) -> None:
        """``X @ tile``, for half floats and a C-contiguous tile of float32."""

    def csr_accumulate(self, X: Csr, first: int, tile: Array, out: Array) -> None:
        """``out += X[:, first : first + len(tile)] @ tile``."""

    # hashing.py

    def random_signs(self, seed: int, purpose: Purpose, indices: Array) -> Array:
        """The float32 signs at these places of a stream."""

    def hash_samples(self, spec: HashSpec) -> tuple[Array, Array]:
        """Sampled rows (int64) and unscaled weights (float32), each (n_buckets, bucket_size)."""

    def flip_and_pad(self, spec: HashSpec, X: Array, offset: int, start: int, out: Array) -> None:
        """Write X D to the columns of ``out`` from ``start`` on, and zeros to the others."""

    def hash_rows(self, spec: HashSpec, Z: Array, out: Array) -> None:
        """Sum the buckets of the stored transforms Z: C-contiguous, at least ``n_stored`` wide."""

    def spread_rows(self, spec: HashSpec, Y: Array, out: Array) -> None:
        """The transpose of `hash_rows`; columns of ``out`` past ``n_stored`` become zero."""

    # fourier.py

    def spectral_apply(self, spec: HashSpec, X: Array, offset: int, out: Array) -> bool:
        """A whole Fourier or circulant sketch; false if the operator is to compose it from FFTs."""

    def spectral_adjoint(self, spec: HashSpec, Y: Array, out: Array) -> bool: ...

    def fft_rows(self, length: int, dtype: DType) -> int:
        """How many rows of this length should go through `rfft` together."""

    def rfft(self, X: Array) -> Array:
        """The complex, C-contiguous half spectra of scratch rows, at their precision."""

    def irfft(self, Z: Array, length: int) -> Array:
        """The C-contiguous inverse of `rfft` without its 1 / length; may overwrite Z."""

    # hadamard.py

    def fwht(self, X: Array, scale: float, out: Array) -> None:
        """The scaled Walsh-Hadamard transform of each row; ``out`` may be X itself."""

    def hadamard_reads_by_columns(self, spec: HashSpec, X: Array) -> bool:
        """Whether `hadamard_apply` also takes this array, if it is in Fortran order."""

    def hadamard_apply(self, spec: HashSpec, X: Array, offset: int, out: Array) -> None:
        """`flip_and_pad`, `fwht` and `hash_rows` in one; ``spec.length`` may reach 2**40."""

    def hadamard_apply_parts(
        self, spec: HashSpec, parts: Sequence[tuple[int, Array]], out: Array
    ) -> bool:
        """As `shifted_apply_parts`, or false to have the driver join the parts in blocks."""

    def hadamard_adjoint(self, spec: HashSpec, Y: Array, out: Array) -> None: ...

    # rotation.py. In both, ``out`` may be the input itself, and may have its half type.

    def rotation_apply(self, spec: RotationSpec, X: Array, out: Array) -> None: ...

    def rotation_adjoint(self, spec: RotationSpec, Y: Array, out: Array) -> None: ...
