"""Plans for the Walsh-Hadamard transform, alone and fused with signs and buckets."""

from typing import NamedTuple

from gpusketch.arrays import DType
from gpusketch.backends.specs import HashSpec

from .device import (
    WARP,
    Limits,
    ceil_div,
    lanes_for,
    power_of_two,
    real_bytes,
    remembered,
    share_out,
)

_LOG_TILE_BYTES = 16  # The most that every supported device gives a block. A wide tile is twice it.
_HELD = 32  # Values of a thread in each 64 KiB.
_LOG_NARROWEST_WINDOW = 5  # A later pass still moves whole cache lines.
_LOG_COLUMNS = 3  # A tall matrix is read in whole sectors of floats.
_MOST_WAVES = 8
# Past this many samples for each element of a tile, visiting them all for every chunk costs
# more than a transform in memory.
_MOST_SAMPLES_PER_ELEMENT = 16
# Reading by columns shortens the chunks, and past this that costs more than a transposed copy.
_MOST_SAMPLES_BY_COLUMNS = 8


class Tiling(NamedTuple):
    """Rows of 2**log_chunk elements in a tile of 2**log_tile."""

    log_tile: int
    log_chunk: int
    is_wide: bool

    @property
    def threads(self) -> int:
        return (1 << self.log_tile - self.is_wide) // _HELD

    @property
    def log_bytes(self) -> int:
        return _LOG_TILE_BYTES + self.is_wide

    @property
    def rows(self) -> int:
        return 1 << self.log_tile - self.log_chunk

    def bands(self, n_rows: int) -> int:
        """How many tiles, one above the other, cover these rows."""
        return ceil_div(n_rows, self.rows)

    def chunks(self, width: int) -> int:
        return ceil_div(width, 1 << self.log_chunk)

    @property
    def segment(self) -> int:
        """The features that one table serves: the chunks that a packed sample can tell apart."""
        return 1 << (self.log_chunk + 32 - self.log_bytes)


class Plan(NamedTuple):
    name: str
    """One of "fused", "fused-wide" and "in-memory"."""
    tiling: Tiling


class Pass(NamedTuple):
    """One launch of fwht.cu, which sees the data as rows of ``width`` elements."""

    tiling: Tiling
    stages: int
    width: int


class Shares(NamedTuple):
    """How the blocks and threads of hadamard_apply.cu divide the chunks and the buckets."""

    n_bands: int
    n_tasks: int
    first_chunk: int
    end_chunk: int
    chunks_per_part: int
    log_chunk: int
    log_team: int
    log_lanes: int
    by_columns: bool


def path(
    spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str, limits: Limits
) -> str:
    if operation == "adjoint":
        return for_adjoint(spec, dtype).name
    return for_apply(spec, width, dtype, False, limits).name


def tiling_for(length: int, dtype: DType, is_wide: bool = False) -> Tiling:
    log_tile = _LOG_TILE_BYTES + is_wide - (real_bytes(dtype).bit_length() - 1)
    return Tiling(log_tile, min(log_tile, max(2, length.bit_length() - 1)), is_wide)


def _has_wide_tiles(limits: Limits) -> bool:
    return limits.shared_bytes >= 2 << _LOG_TILE_BYTES


@remembered
def for_fwht(length: int, dtype: DType, is_aligned: bool, limits: Limits) -> tuple[Pass, ...]:
    tiling = tiling_for(length, dtype)
    if length == 2 << tiling.log_tile and is_aligned and _has_wide_tiles(limits):
        tiling = tiling_for(length, dtype, is_wide=True)  # That saves the second pass.
    total = length.bit_length() - 1
    done = min(total, tiling.log_chunk)
    passes = [Pass(tiling, (1 << done) - 1, length)]
    while done < total:
        n_stages = min(total - done, tiling.log_tile - _LOG_NARROWEST_WINDOW)
        tiling = tiling._replace(log_chunk=tiling.log_tile - n_stages)
        passes.append(Pass(tiling, (1 << tiling.log_tile) - (1 << tiling.log_chunk), 1 << done))
        done += n_stages
    return tuple(passes)


@remembered
def for_apply(spec: HashSpec, width: int, dtype: DType, by_columns: bool, limits: Limits) -> Plan:
    """Each chunk visits every sample, so long rows with many samples take the longest chunks."""
    n_samples, log_rows = spec.n_buckets * spec.bucket_size, _LOG_COLUMNS * by_columns
    longest = 1 << tiling_for(spec.length, dtype).log_tile - log_rows
    is_wide = _has_wide_tiles(limits) and min(width, 2 * n_samples) > longest
    tiling = tiling_for(min(spec.length, longest << is_wide), dtype, is_wide)
    most = _MOST_SAMPLES_BY_COLUMNS if by_columns else _MOST_SAMPLES_PER_ELEMENT
    if n_samples > most * longest << is_wide:
        return Plan("in-memory", tiling)
    return Plan("fused-wide" if is_wide else "fused", tiling)


def reads_by_columns(spec: HashSpec, shape: tuple[int, int], dtype: DType, limits: Limits) -> bool:
    n_rows, width = shape
    is_fused = for_apply(spec, width, dtype, True, limits).name != "in-memory"
    return is_fused and n_rows >= 1 << _LOG_COLUMNS


@remembered
def for_adjoint(spec: HashSpec, dtype: DType) -> Plan:
    tiling = tiling_for(spec.length, dtype)
    most_samples = _MOST_SAMPLES_PER_ELEMENT << tiling.log_chunk
    is_fused = spec.n_buckets * spec.bucket_size <= most_samples and spec.length <= tiling.segment
    return Plan("fused" if is_fused else "in-memory", tiling)


@remembered
def shares_for(
    spec: HashSpec,
    tiling: Tiling,
    shape: tuple[int, int],
    offset: int,
    by_columns: bool,
    limits: Limits,
) -> Shares:
    n_rows, width = shape
    first, end = offset >> tiling.log_chunk, tiling.chunks(offset + width)
    bands = tiling.bands(n_rows)
    out_bytes = n_rows * spec.n_buckets << tiling.log_bytes - tiling.log_tile

    def tile_times(split: tuple[int, int]) -> float:
        """The tiles of the busiest SM, and what it costs to write and add the parts."""
        n_parts, steps = split
        adding = 2 * n_parts * out_bytes / (limits.multiprocessors << tiling.log_bytes) + 0.5
        return ceil_div(bands * n_parts, limits.multiprocessors) * steps + (n_parts > 1) * adding

    places = (waves * limits.multiprocessors for waves in range(_MOST_WAVES + 1))
    splits = (share_out(end - first, bands, count, out_bytes) for count in places)
    n_parts, steps = min(splits, key=tile_times)

    # The rows of a tile go through the table together, so that they find it in the cache.
    # Lanes share a bucket only where threads would otherwise idle.
    each = max(WARP, tiling.threads // power_of_two(n_rows, high=tiling.rows))
    n_quads = power_of_two(ceil_div(spec.n_buckets, 4), high=each)
    lanes = max(1, min(tiling.threads // tiling.rows // n_quads, lanes_for(spec.bucket_size)))
    log_team, log_lanes = (n_quads * lanes).bit_length() - 1, lanes.bit_length() - 1
    return Shares(
        bands, bands * n_parts, first, end, steps, tiling.log_chunk, log_team, log_lanes, by_columns
    )
