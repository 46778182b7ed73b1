"""Which kernel multiplies by a sparse matrix.

- "tiny": one call of the kernel for single rows, with no planning.
- "rows": one row at a time.
- "groups": 16 rows at a time, scattered into sums.
- "lists": 32 rows at a time, gathered through a list for each output.
- "csr": entries generated for the nonzeros alone.
"""

from gpusketch.arrays import DType
from gpusketch.backends.specs import SparseSpec

from ..entries import RUN
from ..sparse_batched import group_size
from ..sparse_lists import TILE_WIDTH
from ..vector import LANES

SUMS_BYTES = 8 << 20  # Larger sums would leave the last-level cache, and a thread's scratch.
_LARGEST_KEPT_ENTRIES = 1 << 22  # Reading a larger table takes as long as generating it again.
_TINY_ENTRIES = 1 << 16  # With fewer, sharing the work out would cost as much as doing it.


def path(spec: SparseSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    if operation == "csr":
        return "csr"
    if operation == "apply":
        if n_rows <= 3 and width * spec.nnz < _TINY_ENTRIES and is_kept(spec):
            return "tiny"
        if _is_worth_lists(spec, n_rows, width):
            return "lists"
    return "groups" if is_worth_groups(spec, n_rows, width, dtype) else "rows"


def is_kept(spec: SparseSpec) -> bool:
    """Whether the table of entries outlives a call."""
    return (spec.n_features + RUN) * spec.nnz <= _LARGEST_KEPT_ENTRIES


def is_worth_groups(spec: SparseSpec, n_rows: int, width: int, dtype: DType) -> bool:
    """Lanes across rows cost about four scalar adds an entry, and a transpose of the results."""
    if group_size(spec.n_components) * dtype.itemsize > SUMS_BYTES:
        return False
    return width * spec.nnz * (min(n_rows, LANES) - 3) > 4 * (spec.n_components + width)


def _is_worth_lists(spec: SparseSpec, n_rows: int, width: int) -> bool:
    m, d = spec.n_components, spec.nnz
    return (
        n_rows >= 256  # Enough to repay building the lists.
        and d >= 4  # Enough uses of a column to repay storing it in the tile.
        and min(width, TILE_WIDTH) * d >= 4 * m  # Lists long enough to repay starting each.
        and m <= 8192  # The sums stay in cache.
        and is_kept(spec)
    )
