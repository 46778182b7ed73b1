"""Which kernel multiplies by a sparse matrix.

- "tiny": one call of the kernel for single rows, with no planning.
- "rows": one row at a time.
- "groups": 8 to 64 rows at a time, scattered into sums.
- "columns": the same for packed columns, which need no transpose.
- "lists": 32 rows at a time (16 in float64), gathered through a list for each output.
- "csr": entries generated for each nonzero. A tall CSR matrix is transposed first.
- "tall-csr": a tall CSR matrix read as it lies, with entries generated for each row of it.
"""

from gpusketch.arrays import DType, working_dtype
from gpusketch.backends.specs import SparseSpec

from ..entries import RUN
from ..lists import COLUMN_BYTES, WIDEST_TILE, n_lanes
from ..tiles import STRIP
from ..vector import LANES

_SUMS_BYTES = 8 << 20  # Larger sums would leave the last-level cache, and a thread's scratch.
_CACHED_BYTES = 1 << 19  # The smallest second-level cache that we tune for.
_LONGEST_RUN = 2048  # Memory serves runs of this many bytes at full speed.
_LARGEST_KEPT_ENTRIES = 1 << 22  # Reading a larger table takes as long as generating it again.
_LARGEST_PACKED_ENTRIES = 1 << 18  # In one tile; bounds a thread's scratch.
_TINY_ENTRIES = 1 << 16  # With fewer, sharing the work out would cost as much as doing it.


def path(spec: SparseSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    if operation == "csr":
        return "csr"
    if operation == "tall-csr":
        return "tall-csr" if _is_worth_reading_tall(spec, n_rows, width, dtype) else "csr"
    if operation == "apply" and n_rows <= 3 and width * spec.nnz < _TINY_ENTRIES and is_kept(spec):
        return "tiny"
    if operation != "adjoint" and _is_worth_lists(spec, n_rows, width, operation == "tall"):
        return "lists"
    if not _is_worth_groups(spec, n_rows, width, dtype):
        return "rows"
    return "columns" if operation == "tall" else "groups"


def is_kept(spec: SparseSpec) -> bool:
    """Whether the table of entries outlives a call."""
    return spec.n_features * spec.nnz <= _LARGEST_KEPT_ENTRIES


def _is_worth_reading_tall(spec: SparseSpec, n_rows: int, n_nonzeros: int, dtype: DType) -> bool:
    """Its additions land all over the result, which must stay in cache unless they come in runs."""
    has_runs = n_nonzeros >= LANES * spec.n_features
    n_bytes = n_rows * spec.n_components * dtype.itemsize
    return n_bytes <= (_SUMS_BYTES if has_runs else _CACHED_BYTES)


def _is_worth_groups(spec: SparseSpec, n_rows: int, width: int, dtype: DType) -> bool:
    """Lanes across rows cost about two scalar adds an entry, and a transpose of the results."""
    if spec.n_components * LANES * working_dtype(dtype).itemsize > _SUMS_BYTES:
        return False
    return width * spec.nnz * (min(n_rows, LANES) - 2) > 4 * (spec.n_components + width)


def group_lanes(spec: SparseSpec, n_rows: int, dtype: DType) -> int:
    """Rows in a group. More than 16 only serve to share the cost of generating entries."""
    if n_rows <= STRIP:
        return STRIP
    if is_kept(spec) or spec.nnz < 4:
        return LANES
    return _even_lanes(
        n_rows, min(4 * LANES, _CACHED_BYTES // (spec.n_components * dtype.itemsize))
    )


def column_lanes(spec: SparseSpec, n_rows: int, dtype: DType) -> int:
    """With many entries, small sums matter more than long runs."""
    run = _LONGEST_RUN if spec.nnz < 4 else _LONGEST_RUN // 2
    return _even_lanes(n_rows, min(run, _SUMS_BYTES // spec.n_components) // dtype.itemsize)


def _even_lanes(n_rows: int, most: int) -> int:
    """A multiple of 16, within ``most`` if possible, that leaves the last group nearly full."""
    n_vectors = -(-n_rows // LANES)
    n_groups = -(-n_vectors // max(1, most // LANES))
    return -(-n_vectors // n_groups) * LANES


def _is_worth_lists(spec: SparseSpec, n_rows: int, width: int, is_tall: bool) -> bool:
    m, d, tile = spec.n_components, spec.nnz, tile_width(spec, width)
    # Scattering packed columns is dearer than scattering rows, so their lists win sooner.
    shortest, most_outputs = (1.5, 16384) if is_tall else (4, 8192)
    # Lists that are not kept are packed on every call, for the strips that are filled together.
    n_drawn = (tile + 2 * RUN) * d
    is_worth_packing = is_tall and n_rows >= 96 and d >= 4 and n_drawn <= _LARGEST_PACKED_ENTRIES
    return (
        n_rows >= 64  # Enough to repay building the lists.
        and (d >= 4 or m <= 128 * d)  # A column's few uses repay only a small tile.
        and min(width, tile) * d >= shortest * m  # Lists that repay starting each.
        and m <= most_outputs  # Beyond, the sums leave the cache, and scattering wins.
        and (is_kept(spec) or is_worth_packing)
    )


def tile_width(spec: SparseSpec, width: int) -> int:
    """Columns in a tile of the lists: enough for eight entries an output, in tiles of one size."""
    m = spec.n_components
    cached = min(max(256, 2 * m), 1024)  # With few sums, much of a small tile stays in L1.
    n_tiles = -(-width // min(max(cached, 8 * m // spec.nnz), WIDEST_TILE))
    return -(-width // (n_tiles * LANES)) * LANES


def tall_strips(size: int, n_rows: int, dtype: DType) -> int:
    """Strips that the lists fill together. Each has ``size`` columns, its sums included."""
    most = min(_LONGEST_RUN, _SUMS_BYTES // size) // COLUMN_BYTES
    n_strips = -(-n_rows // n_lanes(dtype))
    return -(-n_strips // -(-n_strips // most))
