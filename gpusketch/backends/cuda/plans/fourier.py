"""Plans for the Fourier and circulant sketches.

- "fused": one kernel with our own FFT, for a row or a circulant that fits in shared memory.
- "fused-blocks": the same kernel, going through the Toeplitz blocks of a longer circulant.
- "cufft": signs, cuFFT and bucket sums, each a pass over scratch memory.
"""

from typing import NamedTuple

from gpusketch.arrays import DType
from gpusketch.backends import circulant_blocks
from gpusketch.backends.circulant_blocks import Blocks
from gpusketch.backends.fft_lengths import PRIMES, fast_size, fewest_radices, is_smooth
from gpusketch.backends.specs import HashSpec

from .device import Limits, ceil_div, lanes_for, power_of_two, real_bytes, remembered

NO_PADDING = 31
_RADICES = (2, 3, 4, 5, 6, 7, 8, 9, 16)
_BANKS = 16  # Complex numbers in one pass through the banks of shared memory.
_TILE_BYTES = 36 << 10  # Short rows fill a tile this large, so that an SM holds several blocks.
_SMALLEST_TEAM = 4  # Four quads are two whole sectors.
_MOST_SAMPLES = 1 << 22  # More would make the table a burden; cuFFT's kernels draw on the fly.
_MOST_LINKS_A_SLOT = 256  # In the adjoint one thread sums them all.
_SHORTEST_FUSED_BLOCK = 1 << 11
_SHORTEST_CUFFT_BLOCK = 1 << 16
# A block of this size keeps an H100 busy for 0.2 ms, several times what the host needs to queue it.
_CUFFT_BYTES = 128 << 20


class Layout(NamedTuple):
    """How a row of one length lies in shared memory, and is transformed. See fft.cuh."""

    length: int
    join_radix: int
    radices: tuple[int, ...]
    pad_shift: int

    @property
    def strands(self) -> int:
        """Complex ones."""
        return (self.join_radix + 1) // 2

    @property
    def row_slots(self) -> int:
        return self.strands * self.length // self.join_radix

    @property
    def n_bins(self) -> int:
        """The frequencies that the join gives, which include a few mirror images."""
        return self.join_radix * (self.length // self.join_radix // 2 + 1)

    def row_bytes(self, itemsize: int) -> int:
        return 2 * itemsize * (self.row_slots + (self.row_slots >> self.pad_shift))


class Shares(NamedTuple):
    """How a launch is cut up, as the struct of this name in fft.cuh takes it."""

    log_team: int
    log_rows: int
    step: int
    n_chunks: int
    chunks_per_part: int


class Fused(NamedTuple):
    layout: Layout
    shares: Shares
    grid: tuple[int, int]
    threads: int
    shared_bytes: int
    log_lanes: int

    @property
    def blocks(self) -> Blocks:
        return Blocks(self.layout.length, self.shares.step)


def path(
    spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str, limits: Limits
) -> str:
    n = width if operation == "apply" else spec.n_features
    plan = fused(spec, n_rows, n, real_bytes(dtype), operation == "adjoint", limits)
    return "cufft" if plan is None else "fused" if plan.shares.n_chunks == 1 else "fused-blocks"


@remembered
def fused(
    spec: HashSpec, n_rows: int, width: int, itemsize: int, is_adjoint: bool, limits: Limits
) -> Fused | None:
    """The plan for rows of ``width`` features, or None if they need cuFFT."""
    n_samples = spec.n_buckets * spec.bucket_size
    if spec.half_spectrum:
        blocks: Blocks | None = Blocks(spec.length, spec.length)
    else:
        blocks = _fused_blocks(spec, width, itemsize, limits)
    if not blocks or not (layout := layout_for(blocks.size, itemsize, limits.shared_bytes)):
        return None
    if n_samples > _MOST_SAMPLES or (
        is_adjoint and n_samples > _MOST_LINKS_A_SLOT * layout.row_slots
    ):
        return None
    plan = share_out(layout, blocks.step, n_rows, width, itemsize, limits)
    lanes = min(lanes_for(spec.bucket_size), 1 << plan.shares.log_team)
    return plan._replace(log_lanes=lanes.bit_length() - 1)


def share_out(
    layout: Layout, step: int, n_rows: int, width: int, itemsize: int, limits: Limits
) -> Fused:
    """Tiles grow only once every SM has one, and chunks are split only until it has a few."""
    row_bytes, n_chunks, n_sms = (
        layout.row_bytes(itemsize),
        ceil_div(width, step),
        limits.multiprocessors,
    )
    threads = 256 if row_bytes <= _TILE_BYTES else 512
    most_rows = min(_TILE_BYTES // row_bytes, threads // _SMALLEST_TEAM, n_rows * n_chunks // n_sms)
    log_rows = max(1, min(most_rows, power_of_two(n_rows))).bit_length() - 1
    n_tiles, shared_bytes = ceil_div(n_rows, 1 << log_rows), row_bytes << log_rows
    n_places = n_sms * min(1024 // threads, limits.shared_bytes // shared_bytes)
    chunks_per_part = ceil_div(n_chunks, max(1, n_places // n_tiles))
    shares = Shares(threads.bit_length() - 1 - log_rows, log_rows, step, n_chunks, chunks_per_part)
    grid = n_tiles, ceil_div(n_chunks, chunks_per_part)
    return Fused(layout, shares, grid, threads, shared_bytes, 0)


def layout_for(length: int, itemsize: int, shared_bytes: int) -> Layout | None:
    """None if a row of this length cannot be transformed in so many bytes."""
    if not 1 < length <= shared_bytes // itemsize or not is_smooth(length):
        return None
    join_radix = next(prime for prime in PRIMES if length % prime == 0)
    rest = length // join_radix
    # Ending on 16 makes every other stride a multiple of the banks, and padding spreads that pass.
    # Without room for padding, or without a 16, odd strides at the end do nearly as well.
    odd_last = sorted(fewest_radices(rest, _RADICES), key=lambda radix: -(radix & -radix))
    layouts = [Layout(length, join_radix, tuple(odd_last), NO_PADDING)]
    if rest % _BANKS == 0:
        radices = (*fewest_radices(rest // _BANKS, _RADICES), _BANKS)
        layouts.insert(0, Layout(length, join_radix, radices, _BANKS.bit_length() - 1))
    return next((each for each in layouts if each.row_bytes(itemsize) <= shared_bytes), None)


def _fused_blocks(spec: HashSpec, width: int, itemsize: int, limits: Limits) -> Blocks | None:
    """The Toeplitz blocks that cost least on chip. More than half of each must be features."""
    costs: dict[Blocks, float] = {}
    longest = fast_size(max(spec.length + 1, _SHORTEST_FUSED_BLOCK))
    while longest <= 2 * limits.shared_bytes // itemsize:
        blocks = circulant_blocks.cut(spec, width, longest)
        layout, count = (
            layout_for(blocks.size, itemsize, limits.shared_bytes),
            blocks.count_for(width),
        )
        if layout and (count == 1 or blocks.size >= 2 * spec.length):
            # A block that has an SM to itself loads and computes in turn.
            is_alone = 2 * layout.row_bytes(itemsize) > limits.shared_bytes
            work = layout.row_slots * (len(layout.radices) + 2) * (1.25 if is_alone else 1)
            costs[blocks] = count * (work + spec.length / 2)
        longest = fast_size(longest + 1)
    return min(costs, key=costs.__getitem__, default=None)


@remembered
def cufft_rows(length: int, itemsize: int) -> int:
    """The rows that go through cuFFT together. An awkward length takes more time and memory."""
    return max(1, _CUFFT_BYTES // (length * itemsize * (1 if is_smooth(length) else 4)))


class Batches(NamedTuple):
    """A circulant on cuFFT, which transforms ``n_blocks`` blocks of ``n_rows`` rows at once."""

    blocks: Blocks
    n_rows: int
    n_blocks: int


class Piece(NamedTuple):
    """Columns of a circulant whose filters are built together."""

    first: int
    width: int
    plan: Fused | Batches
    is_kept: bool


@remembered
def pieces(
    spec: HashSpec, n_rows: int, width: int, itemsize: int, is_adjoint: bool, limits: Limits
) -> list[Piece]:
    """All the columns if their filters can be kept; else a few at a time."""

    def piece(first: int, count: int, is_kept: bool) -> Piece:
        plan = fused(spec, n_rows, count, itemsize, is_adjoint, limits)
        return Piece(first, count, plan or _batches(spec, n_rows, count, itemsize), is_kept)

    whole = piece(0, width, True)
    blocks, budget = whole.plan.blocks, limits.large_table_bytes
    block_bytes = (blocks.size + 8) * itemsize + blocks.step // 8
    if blocks.count_for(width) * block_bytes < budget:
        return [whole]
    step = blocks.step * max(1, min(budget, _CUFFT_BYTES) // block_bytes)
    return [piece(first, min(step, width - first), False) for first in range(0, width, step)]


def _batches(spec: HashSpec, n_rows: int, width: int, itemsize: int) -> Batches:
    """Batches are equal, so that each direction needs one cuFFT plan."""
    blocks = circulant_blocks.cut(spec, width, max(4 * spec.length, _SHORTEST_CUFFT_BLOCK))
    most = cufft_rows(blocks.size, itemsize)
    rows = _evenly(n_rows, most)
    return Batches(blocks, rows, _evenly(blocks.count_for(width), most // rows))


def _evenly(count: int, most: int) -> int:
    return ceil_div(count, ceil_div(count, most))
