"""Plans for the Walsh-Hadamard transform, alone and fused with signs and buckets."""

from typing import NamedTuple

from gpusketch.arrays import DType
from gpusketch.backends.specs import HashSpec

from .device import Limits, ceil_div, lanes_for, power_of_two, real_bytes, remembered, share_out

TILE_BYTES = 64 << 10  # The most that every supported device gives a block.
_HELD = 32  # Values in the registers of a thread.
_BLOCKS_PER_SM = 2  # As many as registers allow.
_LOG_NARROWEST_WINDOW = 5  # A later pass still moves whole cache lines.
_LOG_SEGMENT_CHUNKS = 16  # A packed sample has room to tell this many chunks apart.
# Past this many samples for each element of a tile, visiting them all for every chunk costs
# more than a transform in memory.
_MOST_SAMPLES_PER_ELEMENT = 16


class Tiling(NamedTuple):
    """Rows of 2**log_chunk elements in a tile of 2**log_tile."""

    log_tile: int
    log_chunk: int

    @property
    def threads(self) -> int:
        return (1 << self.log_tile) // _HELD

    def bands(self, n_rows: int) -> int:
        """How many tiles, one above the other, cover these rows."""
        return ceil_div(n_rows, 1 << (self.log_tile - self.log_chunk))

    def chunks(self, width: int) -> int:
        return ceil_div(width, 1 << self.log_chunk)

    @property
    def segment(self) -> int:
        """The features that one table of samples serves."""
        return 1 << (self.log_tile + _LOG_SEGMENT_CHUNKS)


class Plan(NamedTuple):
    name: str
    """Either "fused" or "in-memory"."""
    tiling: Tiling


class Pass(NamedTuple):
    """One launch of fwht.cu, which sees the data as rows of ``width`` elements."""

    tiling: Tiling
    stages: int
    width: int


class Shares(NamedTuple):
    """How the blocks and threads of hadamard_apply.cu divide the chunks and the buckets."""

    grid: tuple[int, int]
    log_chunk: int
    chunks_per_part: int
    log_team: int
    log_lanes: int


def path(
    spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str, limits: Limits
) -> str:
    return (for_adjoint if operation == "adjoint" else for_apply)(spec, dtype).name


def tiling_for(length: int, dtype: DType) -> Tiling:
    log_tile = (TILE_BYTES // real_bytes(dtype)).bit_length() - 1
    return Tiling(log_tile, min(log_tile, max(2, length.bit_length() - 1)))


@remembered
def for_fwht(length: int, dtype: DType) -> tuple[Pass, ...]:
    tiling, total = tiling_for(length, dtype), length.bit_length() - 1
    done = min(total, tiling.log_chunk)
    passes = [Pass(tiling, (1 << done) - 1, length)]
    while done < total:
        n_stages = min(total - done, tiling.log_tile - _LOG_NARROWEST_WINDOW)
        tiling = tiling._replace(log_chunk=tiling.log_tile - n_stages)
        passes.append(Pass(tiling, (1 << tiling.log_tile) - (1 << tiling.log_chunk), 1 << done))
        done += n_stages
    return tuple(passes)


@remembered
def for_apply(spec: HashSpec, dtype: DType) -> Plan:
    tiling = tiling_for(spec.length, dtype)
    is_fused = spec.n_buckets * spec.bucket_size <= _MOST_SAMPLES_PER_ELEMENT << tiling.log_tile
    return Plan("fused" if is_fused else "in-memory", tiling)


@remembered
def for_adjoint(spec: HashSpec, dtype: DType) -> Plan:
    tiling = tiling_for(spec.length, dtype)
    most_samples = _MOST_SAMPLES_PER_ELEMENT << tiling.log_chunk
    is_fused = spec.n_buckets * spec.bucket_size <= most_samples and spec.length <= tiling.segment
    return Plan("fused" if is_fused else "in-memory", tiling)


@remembered
def shares_for(
    spec: HashSpec, tiling: Tiling, shape: tuple[int, int], offset: int, limits: Limits
) -> Shares:
    # Lanes share a bucket only where threads would otherwise idle.
    n_quads = power_of_two(ceil_div(spec.n_buckets, 4), high=tiling.threads)
    spare = (tiling.threads >> (tiling.log_tile - tiling.log_chunk)) // n_quads
    lanes = max(1, min(spare, lanes_for(spec.bucket_size)))
    log_team, log_lanes = (n_quads * lanes).bit_length() - 1, lanes.bit_length() - 1

    n_rows, width = shape
    n_chunks = tiling.chunks(offset + width) - (offset >> tiling.log_chunk)
    bands, n_places = tiling.bands(n_rows), _BLOCKS_PER_SM * limits.multiprocessors
    out_bytes = n_rows * spec.n_buckets * (TILE_BYTES >> tiling.log_tile)
    n_parts, chunks_per_part = share_out(n_chunks, bands, n_places, out_bytes)
    return Shares((bands, n_parts), tiling.log_chunk, chunks_per_part, log_team, log_lanes)
