"""Which kernel multiplies by a matrix of shifted signs, and in what shape.

- "batched": teams of threads own a segment of 8 rows, and read blocks from shared memory.
- "paired" and "single": the same for two rows and one, which leaves registers for more outputs.
- "direct": blocks too long for that are read from global memory, once for each segment.
- "gather" and "drawing": the adjoint, with signs in shared memory or drawn for each entry.
- "csr": a warp to a row.
"""

import math
from typing import NamedTuple

from gpusketch.arrays import DType
from gpusketch.backends.specs import ShiftedSpec

from .device import THREADS, WARP, Limits, ceil_div, power_of_two, real_bytes, remembered

GROUP = 32
"""Blocks whose signs share a word."""
_MOST_THREADS = 512  # Each takes 128 registers, so this also fills a multiprocessor.
_FEWEST_THREADS = 64
_THREAD_BYTES = 128  # Of sums, and as much again of a tile.
_BATCH_BYTES = 32  # One feature of a batch of rows, which is a sector of a tall matrix.
_SHIFTS_BYTES = 4 * (GROUP + 1)
_PARTIAL_BYTES = 32 << 20
_BUS_FILLING = 0.85  # A wave that is this full already keeps the bus busy.
_ADJOINT_ROWS = 8


class Tiled(NamedTuple):
    """As the struct of this name in shifted_tiled.cuh, and what its launch needs."""

    team_size: int
    n_teams: int
    n_stacks: int
    n_chunks: int
    pitch: int
    rows: int
    blocks: int
    shared_bytes: int

    @property
    def name(self) -> str:
        return {1: "single", 2: "paired"}.get(self.rows, "batched")

    @property
    def threads(self) -> int:
        return self.team_size * self.n_teams * self.n_stacks


class Direct(NamedTuple):
    warps_a_segment: int
    blocks: int

    @property
    def name(self) -> str:
        return "direct"


class Adjoint(NamedTuple):
    """As the struct of this name in shifted_adjoint.cu, and what its launch needs."""

    span: int
    n_spans: int
    rows_each: int
    n_batches: int
    pitch: int
    blocks: int
    threads: int
    shared_bytes: int

    @property
    def name(self) -> str:
        return "gather" if self.pitch else "drawing"


def path(
    spec: ShiftedSpec, n_rows: int, width: int, dtype: DType, operation: str, limits: Limits
) -> str:
    if operation == "csr":
        return "csr"
    if operation == "adjoint":
        return for_adjoint(spec, n_rows, limits).name
    return for_apply(spec, n_rows, real_bytes(dtype), False, limits).name


@remembered
def for_apply(
    spec: ShiftedSpec, n_rows: int, size: int, is_by_columns: bool, limits: Limits
) -> Tiled | Direct:
    """``size`` is that of the numbers in which the input is summed."""
    # Stacks take neighbouring rows, which in a tall matrix make each read longer.
    threads = _MOST_THREADS if is_by_columns else _FEWEST_THREADS
    for rows in (_BATCH_BYTES // size, 2, 1):
        plan = _tiled(spec, n_rows, size, rows, threads, limits)
        # Each chunk of segments reads the input again. Few rows of a tall matrix waste even more.
        if plan and (plan.n_chunks == 1 or is_by_columns or rows == 1):
            return plan
    warps = ceil_div(_longest(spec), 4 * WARP)
    return Direct(warps, ceil_div(n_rows * spec.nnz * warps * WARP, THREADS))


def _longest(spec: ShiftedSpec) -> int:
    return ceil_div(spec.n_components, spec.nnz)


def _tiled(
    spec: ShiftedSpec, n_rows: int, size: int, rows: int, threads: int, limits: Limits
) -> Tiled | None:
    """A plan for stacks of ``rows``, with as many as make up ``threads``; None if none fits."""
    places = _THREAD_BYTES // (size * rows)
    team_size = ceil_div(_longest(spec), places)
    # Teams that share a pass through the banks must continue where the one before left off.
    pitch = team_size * (places + bool(team_size % max(8, places)))
    team_bytes = pitch * rows * size + _SHIFTS_BYTES
    most_teams = min(_MOST_THREADS // team_size, limits.shared_bytes // team_bytes)
    if not most_teams or n_rows < rows:
        return None
    n_chunks = ceil_div(spec.nnz, most_teams)
    n_teams, n_batches = ceil_div(spec.nnz, n_chunks), ceil_div(n_rows, rows)
    n_stacks = min(max(1, min(threads // team_size, most_teams) // n_teams), n_batches)
    blocks, shared_bytes = ceil_div(n_batches, n_stacks) * n_chunks, n_stacks * n_teams * team_bytes
    return Tiled(team_size, n_teams, n_stacks, n_chunks, pitch, rows, blocks, shared_bytes)


@remembered
def steps_each(plan: Tiled | Direct, n_steps: int, out_bytes: int, limits: Limits) -> int:
    """How many blocks of features one block of threads takes, so that the last wave is full."""
    if isinstance(plan, Direct):
        resident, tile = 4, 4
    else:
        by_threads = _MOST_THREADS // (ceil_div(plan.threads, WARP) * WARP)
        resident = min(by_threads, limits.shared_bytes // plan.shared_bytes)
        tile = min(plan.n_teams, GROUP)
    n_places, n_tiles = resident * limits.multiprocessors, ceil_div(n_steps, tile)
    most = max(1, min(n_tiles, _PARTIAL_BYTES // out_bytes))

    def cost(n_shares: int) -> float:
        # A result is as large as a tile. A partial one is also read, and written again.
        overhead = 1 if n_shares == 1 else 3
        waves = plan.blocks * n_shares / n_places
        return max(waves, _BUS_FILLING * math.ceil(waves)) * (
            ceil_div(n_tiles, n_shares) + overhead
        )

    choices = (min(most, max(1, waves * n_places // plan.blocks)) for waves in range(5))
    return tile * ceil_div(n_tiles, min(choices, key=cost))


@remembered
def for_adjoint(spec: ShiftedSpec, n_rows: int, limits: Limits) -> Adjoint:
    pitch = ceil_div(_longest(spec), 4) * 4
    shared_bytes = 4 * spec.nnz * (pitch + GROUP)
    if shared_bytes > limits.shared_bytes:
        pitch = shared_bytes = 0
    n_groups = ceil_div(spec.n_features, GROUP * spec.block_length)
    span, wanted = min(GROUP * spec.block_length, spec.n_features), 16 * limits.multiprocessors
    # Blocks of threads that share a group each draw it, so there are no more than fill the device.
    batches = max(1, n_groups * ceil_div(n_rows, _ADJOINT_ROWS) // wanted)
    rows_each = _ADJOINT_ROWS * min(batches, 8)
    n_batches = ceil_div(n_rows, rows_each)
    shortest = max(THREADS, spec.block_length if pitch else 0)
    n_spans = max(1, min(wanted // (n_groups * n_batches), span // shortest))
    span = ceil_div(span, n_spans * WARP) * WARP
    threads = power_of_two(span, WARP, 512 if shared_bytes > 16 << 10 else THREADS)
    blocks = n_groups * n_spans * n_batches
    return Adjoint(span, n_spans, rows_each, n_batches, pitch, blocks, threads, shared_bytes)


def csr_shares(n_warps: int, n_turns: int, out_bytes: int, limits: Limits) -> int:
    """Among how many warps to share each row's turns, where the rows alone leave room."""
    room = 32 * limits.multiprocessors // n_warps
    return max(1, min(room, n_turns // 4, _PARTIAL_BYTES // out_bytes))
