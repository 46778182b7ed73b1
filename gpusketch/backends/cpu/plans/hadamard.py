"""Which kernel takes a Walsh-Hadamard transform.

- "tiny": one call of the kernel for single rows, with no planning.
- "rows": one row at a time, whole.
- "chunks": one row at a time, in chunks.
- "lanes": 16 rows or more at a time, with lanes across them.
"""

from gpusketch.arrays import DType, working_dtype
from gpusketch.backends.specs import HashSpec

from ..hadamard_lanes import BLOCK
from ..hadamard_rows import CACHED_BYTES
from ..vector import LANES

_TINY = 1 << 12  # With no more numbers, sharing the work out would cost more than doing it.
_SHORTEST_CHUNK = 1 << 12  # Fills half of the first-level cache; a shorter one gains nothing.
_LONGEST_CHUNK = 1 << 21  # Bounds a thread's scratch.
_NUMBERED_CHUNK = 1 << 8  # In a shorter one, the number of a chunk might not fit in 32 bits.
_TILE_BYTES = 8 << 20  # A larger tile would leave the last-level cache, and a thread's scratch.


def path(spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    if operation != "adjoint":
        if n_rows * spec.length <= _TINY:
            return "tiny"
        if _is_worth_lanes(spec, n_rows, working_dtype(dtype)):
            return "lanes"
    return "chunks" if chunk_length(spec, width) < spec.length else "rows"


def _is_worth_lanes(spec: HashSpec, n_rows: int, dtype: DType) -> bool:
    longest = _TILE_BYTES // (LANES * dtype.itemsize)
    return (
        n_rows >= 12  # Most lanes do work.
        and spec.length >= BLOCK
        and spec.n_buckets <= longest  # The sums are a tile too.
        and min(spec.length, _n_samples(spec) // 8) <= longest  # Few samples for each number.
    )


def _n_samples(spec: HashSpec) -> int:
    return spec.n_buckets * spec.bucket_size


def tile_shape(
    spec: HashSpec, n_rows: int, width: int, dtype: DType, is_tall: bool
) -> tuple[int, int]:
    """The chunk and the lanes. With one sample a number, a longer chunk only leaves the cache."""
    longest = _TILE_BYTES // (LANES * dtype.itemsize)
    chunk = _chunk(spec, min(_n_samples(spec), width, longest))
    # Memory serves short runs of packed columns slowly, so those take up to 64 lanes.
    most = min(4 * LANES, _power_above(n_rows)) if is_tall else LANES
    is_small = max(chunk, spec.n_buckets) * most <= LANES * longest
    return chunk, max(most, LANES) if is_small else LANES


def chunk_length(spec: HashSpec, width: int) -> int:
    """For single rows, where a sample costs as much as transforming two or three numbers."""
    return _chunk(spec, min(max(8 * _n_samples(spec), _SHORTEST_CHUNK), _LONGEST_CHUNK, width))


def _chunk(spec: HashSpec, wanted: int) -> int:
    return min(spec.length, _power_above(max(wanted, _NUMBERED_CHUNK)))


def _power_above(count: int) -> int:
    return 1 << (count - 1).bit_length()


def fwht_path(n_rows: int, n: int, dtype: DType) -> str:
    """Rows go through aligned "scratch" if it stays in cache, or if half floats need it."""
    if n_rows * n <= 8 * _TINY:
        return "tiny"
    return "scratch" if n * dtype.itemsize <= CACHED_BYTES or dtype.itemsize == 2 else "in-place"


def is_worth_eighths(n: int) -> bool:
    """Whether one row is long enough for threads to share it, at the cost of a second round."""
    return n > 1 << 18
