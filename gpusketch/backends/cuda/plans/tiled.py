"""The plan of sparse_tiled.cu: how blocks divide the outputs, the rows and the columns."""

from typing import NamedTuple

from gpusketch.backends.specs import SparseSpec, Weights

from .device import THREADS, WARP, Limits, ceil_div, lanes_for, power_of_two

PIECE_BYTES = 16
ROUND = 4
"""Entries that a lane takes together."""
_THREADS_PER_SM = 512  # With 128 registers each.
_MOST_WIDE_OUTPUTS = 2048  # Of four pieces each, these fill half of the registers.
_MOST_SLOTS = 4  # A longer ring saves little padding, and leaves L1 no room for loads in flight.
_RESERVED_BYTES = 1024  # The driver's share of each block's shared memory.


class Layout(NamedTuple):
    """What the lists depend on; see lists.cuh."""

    pieces: int
    n_sets: int
    threads: int
    tile_width: int
    n_slots: int
    n_groups: int
    n_sharers: int


class Tiled(NamedTuple):
    layout: Layout
    flags: tuple[str, ...]
    blocks: int
    shared_bytes: int
    n_steps: int
    steps_per_block: int
    n_tiles: int
    n_groups: int
    group_width: int
    rests: tuple[int, int, int] | None
    """The shape of the partial sums, if any block begins inside a band."""
    join_grid: tuple[int, int]
    join_lanes: int
    name: str = "tiled"


def _set_sums(pieces: int) -> int:
    """The sums of a thread that one round adds to, as in lists.cuh."""
    return ROUND // 2 if pieces == 4 else ROUND


def layout_for(m: int, limits: Limits) -> Layout:
    """Few outputs make small blocks, of which a multiprocessor holds more."""
    # More outputs leave room for a quarter of the rows, whose reads then meet in the banks.
    pieces, n_sets = (1, 4) if m > _MOST_WIDE_OUTPUTS else (4, ceil_div(m, 2 * _THREADS_PER_SM))
    sums = n_sets * _set_sums(pieces)
    threads = power_of_two(ceil_div(m, sums), WARP, _THREADS_PER_SM)
    share = (limits.shared_bytes + _RESERVED_BYTES) * threads // _THREADS_PER_SM - _RESERVED_BYTES
    room, granule = share // (pieces * PIECE_BYTES) - 2, 64 // pieces
    tile_width = min(4 * threads // pieces, room // 2 // granule * granule)
    n_slots, n_sharers = (
        min(_MOST_SLOTS, room // tile_width),
        2 * WARP // power_of_two(m, 2, 2 * WARP),
    )
    return Layout(
        pieces, n_sets, threads, tile_width, n_slots, ceil_div(m, threads * sums), n_sharers
    )


def list_bytes(spec: SparseSpec, layout: Layout) -> float:
    """An estimate: a queue is padded by a quarter, and by 2.5 entries for each ring of tiles."""
    n_queues = layout.n_groups * layout.threads * layout.n_sets * ROUND
    n_sums, walker_sums = spec.n_components * layout.n_sharers, WARP * _set_sums(layout.pieces)
    with_idle_lanes = ceil_div(n_sums, walker_sums) * walker_sums / n_sums
    entries = 1.25 * spec.nnz * with_idle_lanes + 2.5 * n_queues / (
        layout.n_slots * layout.tile_width
    )
    return spec.n_features * entries * (6 if spec.weights == Weights.GAUSSIAN else 2)


def plan_for(
    spec: SparseSpec, layout: Layout, shape: tuple[int, int], size: int, limits: Limits
) -> Tiled:
    pieces, n_sets, threads, tile_width, n_slots, n_groups, _ = layout
    panel_rows, n_tiles = pieces * PIECE_BYTES // size, ceil_div(shape[1], tile_width)
    group_width = min(threads * n_sets * _set_sums(pieces), spec.n_components + 3 & -4)
    n_bands = ceil_div(shape[0], panel_rows) * n_groups
    n_steps, n_places = n_bands * n_tiles, _THREADS_PER_SM // threads * limits.multiprocessors
    # Beginning inside a band means filling the ring first, and moving the sums four more times.
    extra_steps = n_slots - 1 + 4 * group_width // tile_width
    whole, even = ceil_div(n_bands, n_places) * n_tiles, ceil_div(n_steps, n_places)
    steps_per_block = even if even + extra_steps < whole else whole
    blocks = ceil_div(n_steps, steps_per_block)
    join_lanes = lanes_for(n_tiles // steps_per_block)
    join_blocks = ceil_div(min(shape[0], panel_rows) * group_width // 4 * join_lanes, THREADS)
    is_weighted = spec.weights == Weights.GAUSSIAN
    return Tiled(
        layout=layout,
        flags=(f"PIECES={pieces}", f"SETS={n_sets}", f"WEIGHTED={is_weighted:d}"),
        blocks=blocks,
        shared_bytes=(n_slots * tile_width + 2) * pieces * PIECE_BYTES,
        n_steps=n_steps,
        steps_per_block=steps_per_block,
        n_tiles=n_tiles,
        n_groups=n_groups,
        group_width=group_width,
        rests=(blocks, panel_rows, group_width) if steps_per_block % n_tiles else None,
        join_grid=(join_blocks, min(n_bands, blocks - 1)),
        join_lanes=join_lanes,
    )
