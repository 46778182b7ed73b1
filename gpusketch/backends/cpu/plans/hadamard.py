"""Which kernel takes a Walsh-Hadamard transform.

- "tiny": one call of the kernel for single rows, with no planning.
- "rows": one row at a time, whole.
- "chunks": one row at a time, in chunks.
- "lanes": 16 rows or more at a time, with lanes across them.
"""

import functools
from typing import NamedTuple

from gpusketch.arrays import DType, working_dtype
from gpusketch.backends.specs import HashSpec

from ..hadamard_lanes import BLOCK
from ..hadamard_rows import CACHED_BYTES
from ..vector import LANES

_TINY = 1 << 12  # With no more numbers, sharing the work out would cost more than doing it.
_SHORTEST_CHUNK = 1 << 8  # In a shorter one, the number of a chunk might not fit in 32 bits.
_LONGEST_CHUNK = 1 << 21  # Bounds a thread's scratch.
_TILE_BYTES = 8 << 20  # A larger tile would leave the last-level cache, and a thread's scratch.
_TALL_LANES = 4 * LANES  # Memory serves shorter runs of packed columns slowly.
# Clock cycles for one row, measured on Zen 3: for a number in one stage, and for a sample.
_ROW_CYCLES, _LANE_CYCLES = (0.1, 2.4), (0.14, 0.5)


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
    # With one sample a number, a longer chunk would only leave the cache.
    most = min(longest, 1 << (_n_samples(spec) - 1).bit_length())
    cycles, chunk = _cheapest(spec, width, most, _LANE_CYCLES)
    # Packed columns would have to be transposed for single rows, which takes as long again.
    gain = by_rows.cycles / cycles * (2 if operation == "tall" else 1)
    if gain * n_rows <= -(-n_rows // LANES) * LANES:
        return by_rows
    lanes = min(_TALL_LANES, 1 << (n_rows - 1).bit_length()) if operation == "tall" else LANES
    is_small = max(chunk, spec.n_buckets) * lanes <= LANES * longest
    return Plan(chunk, max(lanes, LANES) if is_small else LANES, cycles)


def _n_samples(spec: HashSpec) -> int:
    return spec.n_buckets * spec.bucket_size


def _cheapest(
    spec: HashSpec, width: int, longest: int, costs: tuple[float, float]
) -> tuple[float, int]:
    """The cycles and length of the best chunk. A short one has few stages, but is sampled whole."""
    shortest = min(spec.length, _SHORTEST_CHUNK)
    longest = max(shortest, min(spec.length, longest))
    sampling = costs[1] * (_n_samples(spec) + 4 * LANES)  # Starting a chunk counts too.
    return min(
        (-(-width >> stages) * (costs[0] * (stages << stages) + sampling), 1 << stages)
        for stages in range(shortest.bit_length() - 1, longest.bit_length())
    )


def fwht_path(n_rows: int, n: int, dtype: DType) -> str:
    """Rows go through aligned "scratch" if it stays in cache, or if half floats need it."""
    if n_rows * n <= 16 * _TINY:
        return "tiny"
    return "scratch" if n * dtype.itemsize <= CACHED_BYTES or dtype.itemsize == 2 else "in-place"


def is_worth_eighths(n: int) -> bool:
    """Whether one row is long enough for threads to share it, at the cost of a second round."""
    return n > 1 << 18
