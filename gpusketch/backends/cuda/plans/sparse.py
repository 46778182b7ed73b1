"""Plans for matrices with a fixed number of nonzeros in each column."""

from typing import NamedTuple

from gpusketch.arrays import DType
from gpusketch.backends.specs import SparseSpec, Weights

from . import sparse_csr, tiled
from .columns import MAX_DRAWN, Stored
from .device import (
    BATCH_ENTRIES,
    SMALL_TABLE_BYTES,
    THREADS,
    WARP,
    Limits,
    ceil_div,
    power_of_two,
    real_bytes,
    remembered,
    share_out,
)
from .tiled import PIECE_BYTES, Tiled

_COLUMN_BYTES = 4 * PIECE_BYTES  # Of the adjoint's panel.
MAX_HELD = 8
"""The longest column that sparse_batched.cu draws by itself."""
_THREADS_PER_SM = 1024  # With 64 registers each.
_FEWEST_PANEL_ROWS = 4  # Fewer leave most of a panel empty.
_FEWEST_BATCHED_ROWS = 3  # A batch of four costs about as much as streaming two rows.
_FEWEST_ROWS_FOR_LARGE_LISTS = 32  # These repay their memory, or else packing them in each call.
_MOST_OUTPUTS = 1 << 16  # Each group of outputs reads X again, and past this, sorting costs less.
_SUMS_PER_SM = 8192  # With eight for each thread, one bid in sixteen is lost.
_LONGEST_BATCH = 1 << 28  # Entries for a block, so that tickets cannot overflow.
_LONGEST_STREAM = 1 << 25  # Entries for a block, so that neither tickets nor integers overflow.
_FEWEST_BIDS = 512  # With fewer, unrelated sums wait for each other.
_BID_BYTES = 4
_EXACT_SUM_BYTES = 12  # A float32 and a 64-bit integer.
_DIRECT_ROWS = 4  # As in sparse_adjoint.cu.


class Streaming(NamedTuple):
    threads: int
    shared_bytes: int
    part_width: int
    n_parts: int
    n_copies: int
    n_bids: int
    has_integers: bool
    name: str = "streaming"


class Batched(NamedTuple):
    grid: tuple[int, int]
    threads: int
    shared_bytes: int
    part_width: int
    n_groups: int
    group_width: int
    n_copies: int
    name: str = "batched"


class Sorted(NamedTuple):
    """Any shape in bounded memory: batches of entries, sorted by output."""

    name: str = "sorted"


class Gather(NamedTuple):
    """The adjoint, with Y in a panel ("tiled") or read through the cache ("direct")."""

    name: str
    blocks: int
    threads: int
    shared_bytes: int
    part_width: int
    n_parts: int


def path(
    spec: SparseSpec, n_rows: int, width: int, dtype: DType, operation: str, limits: Limits
) -> str:
    """The operation "tall" is "apply" on the transpose of a row-major array, and so for CSR."""
    if operation == "adjoint":
        return for_adjoint(spec, n_rows, dtype, limits).name
    if operation == "csr":
        return sparse_csr.for_rows(spec, n_rows, width, dtype, limits).name
    if operation == "tall-csr":
        return sparse_csr.for_tall(spec, n_rows, width, dtype, limits).name
    return for_apply(spec, n_rows, width, dtype, limits, operation == "tall").name


@remembered
def for_apply(
    spec: SparseSpec,
    n_rows: int,
    width: int,
    dtype: DType,
    limits: Limits,
    by_columns: bool = False,
) -> Tiled | Streaming | Batched | Sorted:
    """With ``by_columns``, the input is a tall matrix, which only "sorted" cannot read."""
    size = real_bytes(dtype)
    can_stream = (
        not by_columns and spec.nnz <= MAX_DRAWN and _has_room_to_stream(spec, size, limits)
    )
    if spec.n_components > _MOST_OUTPUTS:
        return Sorted()
    layout = tiled.layout_for(spec.n_components, limits)
    # Every group reads X and has lists of its own, however few entries they hold.
    repays_lists = n_rows >= _FEWEST_PANEL_ROWS and layout.n_groups <= 2 * spec.nnz
    is_tiled = repays_lists or not can_stream
    if tiled.list_bytes(spec, layout) > SMALL_TABLE_BYTES:
        is_tiled &= n_rows >= _FEWEST_ROWS_FOR_LARGE_LISTS and not (can_stream and spec.nnz == 1)
    if is_tiled:
        return tiled.plan_for(spec, layout, (n_rows, width), size, limits)
    # With one nonzero a column, streaming gets four columns from each draw.
    if can_stream and (n_rows < _FEWEST_BATCHED_ROWS or spec.nnz == 1):
        return _streaming(spec, n_rows, width, size, limits)
    return _batched(spec, n_rows, width, size, limits)


def run_bytes(spec: SparseSpec) -> int:
    """The size of the entries once sorted: eight bytes each, and 12 for each run."""
    n_entries = spec.n_features * spec.nnz
    n_runs = min(n_entries, spec.n_components * ceil_div(n_entries, BATCH_ENTRIES))
    return 8 * n_entries + 12 * n_runs


def _batched(spec: SparseSpec, n_rows: int, width: int, size: int, limits: Limits) -> Batched:
    m, sum_bytes = spec.n_components, PIECE_BYTES + _BID_BYTES
    # Gaussian weights take the registers of half the threads.
    threads_per_sm = _THREADS_PER_SM // (2 if spec.weights == Weights.GAUSSIAN else 1)
    threads = power_of_two(max(width, m) // 8, WARP, threads_per_sm)
    n_sums = min(_SUMS_PER_SM * threads // threads_per_sm, limits.shared_bytes // sum_bytes)
    n_groups = ceil_div(m, n_sums)
    group_width = ceil_div(m, n_groups)
    n_copies = min(threads, power_of_two(n_sums // group_width + 1) // 2)
    shared_bytes = group_width * n_copies * sum_bytes

    blocks = ceil_div(n_rows, PIECE_BYTES // size) * n_groups
    blocks_per_sm = min(threads_per_sm // threads, limits.shared_bytes // shared_bytes)
    n_places, n_steps = blocks_per_sm * limits.multiprocessors, ceil_div(width, threads)
    # Where a few parts would leave much of the device idle, several waves of them fill it.
    n_places *= 1 if n_places % blocks <= n_places // 8 else 8
    _, steps = share_out(n_steps, blocks, n_places, n_rows * m * size)
    part_width = threads * min(steps, max(1, _LONGEST_BATCH // (threads * spec.nnz)))
    grid = blocks, ceil_div(width, part_width)
    return Batched(grid, threads, shared_bytes, part_width, n_groups, group_width, n_copies)


def _has_room_to_stream(spec: SparseSpec, sum_bytes: int, limits: Limits) -> bool:
    return spec.n_components * sum_bytes + _FEWEST_BIDS * _BID_BYTES <= limits.shared_bytes


def _streaming(spec: SparseSpec, n_rows: int, width: int, size: int, limits: Limits) -> Streaming:
    m, room = spec.n_components, limits.shared_bytes
    has_integers = size == 4 and _has_room_to_stream(spec, _EXACT_SUM_BYTES, limits)
    sum_bytes = _EXACT_SUM_BYTES if has_integers else size
    threads = power_of_two(max(width * spec.nnz, m) // 32, WARP, 1024 if has_integers else 512)
    # With several sums for each term in flight, few terms meet.
    n_sums = min(16 * threads, 8192, room // (sum_bytes + _BID_BYTES))
    n_copies = max(1, min(threads, n_sums // m))
    sums_bytes = m * n_copies * sum_bytes
    n_bids = min(power_of_two(n_sums), power_of_two((room - sums_bytes) // _BID_BYTES + 1) // 2)
    shared_bytes = sums_bytes + n_bids * _BID_BYTES

    step = threads * ceil_div(32, spec.nnz)
    n_places = min(_THREADS_PER_SM // threads, room // shared_bytes) * limits.multiprocessors
    _, steps = share_out(ceil_div(width, step), n_rows, n_places, n_rows * m * size)
    part_width = step * min(steps, _LONGEST_STREAM // (step * spec.nnz))
    n_parts = ceil_div(width, part_width)
    return Streaming(threads, shared_bytes, part_width, n_parts, n_copies, n_bids, has_integers)


@remembered
def for_adjoint(spec: SparseSpec, n_rows: int, dtype: DType, limits: Limits) -> Gather | Stored:
    if spec.nnz > MAX_DRAWN:
        return Stored()
    n, panel_bytes = spec.n_features, spec.n_components * _COLUMN_BYTES
    threads = power_of_two(n, WARP, THREADS)
    if n_rows < _FEWEST_PANEL_ROWS or panel_bytes > limits.shared_bytes:
        n_parts = ceil_div(n, threads)
        blocks = ceil_div(n_rows, _DIRECT_ROWS) * n_parts
        return Gather("direct", blocks, threads, 0, threads, n_parts)
    # A part is long enough to pay for loading its panel.
    part_width = power_of_two(4 * spec.n_components, 4 * THREADS)
    n_parts = ceil_div(n, part_width)
    blocks = ceil_div(n_rows, _COLUMN_BYTES // real_bytes(dtype)) * n_parts
    return Gather("tiled", blocks, threads, panel_bytes, part_width, n_parts)
