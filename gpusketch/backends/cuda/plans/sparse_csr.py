"""Plans for sparse sketches of CSR input."""

from typing import NamedTuple

from gpusketch.arrays import DType
from gpusketch.backends.specs import SparseSpec

from .columns import MAX_DRAWN, Stored
from .device import WARP, Limits, ceil_div, power_of_two, real_bytes, share_out

_CSR_SHARED_BYTES = 48 << 10  # Leaves room for several blocks on a multiprocessor.
_SHORTEST_CSR_PART = 256  # Nonzeros that repay clearing and adding up a part's sums.
_TAILS_BYTES = 64 << 20  # The scratch memory for the sketches of pieces.
_WARPS_PER_SM = 32  # Enough to hide the wait for scattered rows.


class Teams(NamedTuple):
    """A team of lanes sums each part of each CSR row."""

    blocks: int
    threads: int
    shared_bytes: int
    team_size: int
    n_parts: int
    is_on_chip: bool
    piece_length: int
    """A row twice this long would keep the device waiting, so it is cut into such pieces."""
    name: str = "teams"


class Tall(NamedTuple):
    """A warp sums each part of each output, in shared memory if it has any."""

    threads: int
    shared_bytes: int
    n_parts: int
    name: str = "by-outputs"


def for_rows(
    spec: SparseSpec, n_rows: int, n_nonzeros: int, dtype: DType, limits: Limits
) -> Teams | Stored:
    return Stored() if spec.nnz > MAX_DRAWN else teams_for(spec, n_rows, n_nonzeros, dtype, limits)


def teams_for(
    spec: SparseSpec, n_rows: int, n_nonzeros: int, dtype: DType, limits: Limits
) -> Teams:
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
    piece_length = 4 * max(mean_length, n_parts * _SHORTEST_CSR_PART)
    piece_length = max(piece_length, n_nonzeros * row_bytes // _TAILS_BYTES)
    return Teams(blocks, threads, shared_bytes, team_size, n_parts, is_on_chip, piece_length)


def for_tall(
    spec: SparseSpec, n_columns: int, n_features: int, dtype: DType, limits: Limits
) -> Tall:
    m, row_bytes = spec.n_components, n_columns * real_bytes(dtype)
    n_steps = ceil_div(n_features * spec.nnz, m * WARP)
    n_parts, _ = share_out(n_steps, m, _WARPS_PER_SM * limits.multiprocessors, m * row_bytes)
    return Tall(4 * WARP, 4 * row_bytes if 4 * row_bytes <= _CSR_SHARED_BYTES else 0, n_parts)
