"""Which kernel takes a Walsh-Hadamard transform.

- "tiny": one call of the kernel for single rows, with no planning.
- "rows": one row at a time, whole.
- "chunks": one row at a time, in chunks.
- "lanes": 8 rows or more at a time, with lanes across them.
"""

import functools
from typing import NamedTuple

from gpusketch.arrays import DType, working_dtype
from gpusketch.backends.specs import HashSpec

from ..hadamard_lanes import BLOCK
from ..hadamard_rows import CACHED_BYTES
from ..tiles import STRIP
from ..vector import LANES

_TINY = 1 << 12  # With no more numbers, sharing the work out would cost more than doing it.
_SHORTEST_CHUNK = 1 << 8  # In a shorter one, the number of a chunk might not fit in 32 bits.
_LONGEST_CHUNK = 1 << 21  # Bounds a thread's scratch.
_TILE_BYTES = 8 << 20  # A larger tile would leave the last-level cache, and a thread's scratch.
_TALL_LANES = 4 * LANES  # Memory serves shorter runs of packed columns slowly.


class _Cycles(NamedTuple):
    """Clock cycles for one row, measured on Zen 3."""

    stage: float
    """For a number."""
    sample: float
    cached_stages: int
    """A longer chunk leaves the cache, and each further stage costs as much as four."""


_ROW_CYCLES = _Cycles(0.1, 2.4, 21)
_LANE_CYCLES = _Cycles(0.11, 0.3, 15)
_TALL_CYCLES = _Cycles(0.14, 0.5, 14)


class Plan(NamedTuple):
    chunk: int
    lanes: int
    """1 for the kernel of single rows."""
    cycles: float
    """For a row."""


def path(spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    if operation == "apply" and is_tiny(spec, n_rows):
        return "tiny"
    chunk, lanes, _ = plan(spec, n_rows, width, working_dtype(dtype), operation)
    return "lanes" if lanes > 1 else "chunks" if chunk < spec.length else "rows"


def is_tiny(spec: HashSpec, n_rows: int) -> bool:
    return n_rows * spec.length <= _TINY


@functools.lru_cache(256)
def plan(spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str) -> Plan:
    cycles, chunk = _cheapest(spec, width, _LONGEST_CHUNK, _ROW_CYCLES)
    by_rows, longest = Plan(chunk, 1, cycles), _TILE_BYTES // (LANES * dtype.itemsize)
    if operation in ("adjoint", "parts") or spec.length < BLOCK or spec.n_buckets > longest:
        return by_rows
    is_tall = operation == "tall"
    cycles, chunk = _cheapest(spec, width, longest, _TALL_CYCLES if is_tall else _LANE_CYCLES)
    # More lanes share the cost of finding a sample, but make a larger tile.
    lanes = LANES if is_tall or (_n_samples(spec) >= 4 * chunk and n_rows > STRIP) else STRIP
    # Packed columns would have to be transposed for single rows, which takes as long again.
    gain = by_rows.cycles / cycles * (2 if is_tall else 1)
    if gain * n_rows <= -(-n_rows // lanes) * lanes:
        return by_rows
    most = min(_TALL_LANES, 1 << (n_rows - 1).bit_length()) if is_tall else lanes
    is_small = max(chunk, spec.n_buckets) * most <= LANES * longest
    return Plan(chunk, max(most, lanes) if is_small else lanes, cycles)


def _n_samples(spec: HashSpec) -> int:
    return spec.n_buckets * spec.bucket_size


def _cheapest(spec: HashSpec, width: int, longest: int, costs: _Cycles) -> tuple[float, int]:
    """The cycles and length of the best chunk. A short one has few stages, but is sampled whole."""
    shortest = min(spec.length, _SHORTEST_CHUNK)
    longest = max(shortest, min(spec.length, longest))
    sampling = costs.sample * (_n_samples(spec) + 4 * LANES)  # Starting a chunk counts too.

    def cycles(stages: int) -> float:
        weighted = stages + 3 * max(0, stages - costs.cached_stages)
        return -(-width >> stages) * (costs.stage * (weighted << stages) + sampling)

    stages = min(range(shortest.bit_length() - 1, longest.bit_length()), key=cycles)
    return cycles(stages), 1 << stages


def fwht_path(n_rows: int, n: int, dtype: DType) -> str:
    """Rows go through aligned "scratch" if it stays in cache, or if half floats need it."""
    if n_rows * n <= 16 * _TINY:
        return "tiny"
    return "scratch" if n * dtype.itemsize <= CACHED_BYTES or dtype.itemsize == 2 else "in-place"


def is_worth_eighths(n: int) -> bool:
    """Whether one row is long enough for threads to share it, at the cost of a second round."""
    return n > 1 << 18
