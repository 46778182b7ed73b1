"""Which kernel takes a Walsh-Hadamard transform.

- "tiny": one call of the kernel for single rows, with no planning.
- "rows": one row at a time, whole.
- "chunks": one row at a time, in chunks.
- "fours": four interleaved rows at a time.
"""

from gpusketch.arrays import DType
from gpusketch.backends.specs import HashSpec

from .. import hadamard_fours
from ..butterflies import LEAF
from ..hadamard_rows import CACHED_BYTES
from ..vector import LANES

_SHORTEST_CHUNK = 1 << 12  # Fills half of the first-level cache; a shorter one gains nothing.
_LONGEST_CHUNK = 1 << 21  # Bounds a thread's scratch.


def path(spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    if operation != "adjoint" and n_rows * spec.length <= _SHORTEST_CHUNK:
        return "tiny"  # Planning would cost more than the work.
    if chunk_length(spec, width) < spec.length:
        return "chunks"
    # Interleaving pays where four rows stay in cache and a good share of each is sampled.
    longest = CACHED_BYTES // (hadamard_fours.ROWS * dtype.itemsize)
    is_cached = hadamard_fours.SHORTEST <= spec.length <= longest
    is_well_sampled = 4 * n_samples(spec) >= spec.length
    if operation != "adjoint" and n_rows >= hadamard_fours.ROWS and is_cached and is_well_sampled:
        return "fours"
    return "rows"


def n_samples(spec: HashSpec) -> int:
    """Outputs are summed 16 at a time, so this includes their padding."""
    return -(-spec.n_buckets // LANES) * LANES * spec.bucket_size


def chunk_length(spec: HashSpec, width: int) -> int:
    """Long enough that sampling a chunk costs less than transforming it, and no longer."""
    wanted = min(max(2 * spec.n_buckets * spec.bucket_size, _SHORTEST_CHUNK), _LONGEST_CHUNK)
    # At least a leaf, so that the number of a chunk fits in 32 bits.
    return min(spec.length, 1 << (max(min(wanted, width), LEAF) - 1).bit_length())


def fwht_path(n_rows: int, n: int, dtype: DType, n_threads: int) -> str:
    """Rows too few for the threads, and long enough to repay a second pass, go in "eighths"."""
    is_long = n * dtype.itemsize > 4 * CACHED_BYTES
    return "eighths" if is_long and n_rows < min(8, n_threads) else "rows"
