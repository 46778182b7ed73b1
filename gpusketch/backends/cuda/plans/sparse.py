"""Plans for matrices with a fixed number of nonzeros in each column."""

from typing import NamedTuple

from gpusketch.arrays import DType
from gpusketch.backends.specs import SparseSpec

from .device import (
    THREADS,
    WARP,
    Limits,
    ceil_div,
    power_of_two,
    real_bytes,
    remembered,
    share_out,
)

MAX_DRAWN = 16
"""The longest column that a thread draws in its registers."""
COLUMN_BYTES = 64
"""A column of a panel: 16 rows of float32, or 8 of float64."""
_THREADS_PER_SM = 1024  # With 64 registers each.
_FEWEST_PANEL_ROWS = 4  # Fewer leave most of a panel empty.
_MOST_KEPT_ENTRIES = 1 << 23  # Larger tables would crowd the others out of the cache.
_FEWEST_ROWS_TO_REPACK = 32  # These repay lists that are too large to keep.
# Packing scans the entries for each group, and a column for each entry.
_MOST_GROUPS = 64
_LONGEST_PACKED_COLUMN = 1024
_LONGEST_STREAM = 1 << 25  # Entries for a block, so that neither tickets nor integers overflow.
_FEWEST_BIDS = 512  # With fewer, unrelated sums wait for each other.
_BID_BYTES = 4
_EXACT_SUM_BYTES = 12  # A float32 and a 64-bit integer.
_CSR_SHARED_BYTES = 48 << 10  # Leaves room for several blocks on a multiprocessor.
_SHORTEST_CSR_PART = 256  # Nonzeros that repay clearing and adding up a part's sums.
_DIRECT_ROWS = 4  # As in sparse_adjoint.cu.


class Layout(NamedTuple):
    """How blocks divide the columns and the outputs. A thread holds two sums."""

    threads: int
    tile_width: int
    n_components: int
    n_groups: int
    """Blocks that are needed to hold every output."""
    n_sharers: int
    """Sums for each output."""


class Tiled(NamedTuple):
    layout: Layout
    most_columns: int
    """The columns whose lists are packed together."""
    is_kept: bool
    name: str = "tiled"


class Streaming(NamedTuple):
    threads: int
    shared_bytes: int
    part_width: int
    n_parts: int
    n_copies: int
    n_bids: int
    has_integers: bool
    name: str = "streaming"


class Sorted(NamedTuple):
    is_kept: bool
    name: str = "sorted"


class Stored(NamedTuple):
    """Columns too long for registers are drawn into memory."""

    name: str = "stored"


class Teams(NamedTuple):
    """A team of lanes sums each part of each CSR row."""

    blocks: int
    threads: int
    shared_bytes: int
    team_size: int
    n_parts: int
    is_on_chip: bool
    longest: int
    """Rows with more nonzeros would keep the device waiting, so they are split on their own."""
    name: str = "teams"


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
    if operation == "adjoint":
        return for_adjoint(spec, n_rows, dtype, limits).name
    return (for_csr if operation == "csr" else for_apply)(spec, n_rows, width, dtype, limits).name


@remembered
def for_apply(
    spec: SparseSpec, n_rows: int, width: int, dtype: DType, limits: Limits
) -> Tiled | Streaming | Sorted:
    layout = _layout(spec.n_components, width, limits)
    # Every group reads X and has lists of its own, however few entries they hold.
    can_tile = (
        layout.n_groups <= min(4 * spec.nnz, _MOST_GROUPS) and spec.nnz <= _LONGEST_PACKED_COLUMN
    )
    can_stream = spec.nnz <= MAX_DRAWN and _has_room_to_stream(spec, real_bytes(dtype), limits)
    most_columns = _MOST_KEPT_ENTRIES // max(spec.nnz, layout.n_groups) // WARP * WARP
    is_kept = spec.n_features <= most_columns
    fewest_rows = _FEWEST_PANEL_ROWS if is_kept else _FEWEST_ROWS_TO_REPACK
    if can_tile and (n_rows >= fewest_rows or not can_stream):
        return Tiled(layout, most_columns, is_kept)
    if can_stream:
        return _streaming(spec, n_rows, width, real_bytes(dtype), limits)
    return Sorted(spec.n_features * spec.nnz <= _MOST_KEPT_ENTRIES)


def _layout(m: int, width: int, limits: Limits) -> Layout:
    """Small blocks where they hold every output: several then overlap on a multiprocessor."""
    n_sums = power_of_two(max(m, min(width, 256)), 2 * WARP, 1024)
    room = limits.shared_bytes // COLUMN_BYTES - 2
    tile_width = min(n_sums, room // WARP * WARP)
    return Layout(n_sums // 2, tile_width, m, ceil_div(m, n_sums), max(1, n_sums // m))


@remembered
def tiled_grid(
    layout: Layout, n_rows: int, width: int, dtype: DType, limits: Limits
) -> tuple[int, int, int]:
    """Blocks for each part of the columns, parts, and tiles in a part."""
    size = real_bytes(dtype)
    blocks = ceil_div(n_rows, COLUMN_BYTES // size) * layout.n_groups
    n_places = _THREADS_PER_SM // layout.threads * limits.multiprocessors
    n_tiles = ceil_div(width, layout.tile_width)
    return blocks, *share_out(n_tiles, blocks, n_places, n_rows * layout.n_components * size)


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


def for_csr(
    spec: SparseSpec, n_rows: int, n_nonzeros: int, dtype: DType, limits: Limits
) -> Teams | Stored:
    if spec.nnz > MAX_DRAWN:
        return Stored()
    threads, row_bytes = 4 * WARP, spec.n_components * real_bytes(dtype)
    staged_bytes = threads // WARP * spec.nnz * (WARP + 1) * 2 * real_bytes(dtype)
    # Larger teams idle more lanes, but need fewer rows of sums.
    most_teams = (_CSR_SHARED_BYTES - staged_bytes) // row_bytes
    is_on_chip = most_teams >= threads // WARP
    team_size = power_of_two(max(spec.nnz, ceil_div(threads, most_teams) if is_on_chip else 0), 8)
    n_teams, mean_length = threads // team_size, ceil_div(n_nonzeros, n_rows)
    n_steps, n_places = max(1, mean_length // _SHORTEST_CSR_PART), 8 * limits.multiprocessors
    n_parts, _ = share_out(n_steps, n_rows, n_places * n_teams, n_rows * row_bytes)
    blocks = ceil_div(n_parts * n_rows, n_teams)
    shared_bytes = staged_bytes + is_on_chip * n_teams * row_bytes
    longest = 8 * max(mean_length, n_parts * _SHORTEST_CSR_PART)
    return Teams(blocks, threads, shared_bytes, team_size, n_parts, is_on_chip, longest)


@remembered
def for_adjoint(spec: SparseSpec, n_rows: int, dtype: DType, limits: Limits) -> Gather | Stored:
    if spec.nnz > MAX_DRAWN:
        return Stored()
    n, panel_bytes = spec.n_features, spec.n_components * COLUMN_BYTES
    threads = power_of_two(n, WARP, THREADS)
    if n_rows < _FEWEST_PANEL_ROWS or panel_bytes > limits.shared_bytes:
        n_parts = ceil_div(n, threads)
        blocks = ceil_div(n_rows, _DIRECT_ROWS) * n_parts
        return Gather("direct", blocks, threads, 0, threads, n_parts)
    # A part is long enough to pay for loading its panel.
    part_width = power_of_two(4 * spec.n_components, 4 * THREADS)
    n_parts = ceil_div(n, part_width)
    blocks = ceil_div(n_rows, COLUMN_BYTES // real_bytes(dtype)) * n_parts
    return Gather("tiled", blocks, threads, panel_bytes, part_width, n_parts)
