"""Which kernel multiplies by a matrix of shifted signs.

- "rows": one row at a time, with lanes across outputs.
- "tiles": dense tiles and BLAS, where blocks are too short to fill the lanes.
- "scatter": entry by entry, for a small piece of a long block.
- "csr": entry by entry, for the nonzeros alone.

A tall matrix has one kernel, whose work `tall_tasks` shares out.
"""

from gpusketch.arrays import DType
from gpusketch.backends.specs import ShiftedSpec

from ..shifted_draws import GROUP
from ..vector import LANES

FEWEST_COLUMNS = 8
"""A narrower tall matrix would leave most lanes empty, so it is transposed."""
_NEAR_BYTES, _FAR_BYTES = 20 << 10, 160 << 10  # Shares of the first two levels of cache.
_FEATURES_AN_OUTPUT = 32  # In a part of a tall matrix, to repay clearing and adding its sums.
_SMALLEST_TASK = 1 << 20
_SUMS_BYTES = 32 << 20
_MOST_PARTS = 32


def path(spec: ShiftedSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    if operation == "csr":
        return "csr"
    # BLAS, zeros and all, beats mostly empty lanes, once enough rows repay drawing its tiles.
    if spec.block_length <= 10 and n_rows >= 32:
        return "tiles"
    # Single entries are dear, but the other kernel pays for whole blocks, which may be huge.
    is_sliver = spec.n_components >= 1 << 15 and 16 * width < spec.block_length
    return "scatter" if operation == "apply" and is_sliver else "rows"


def staged_blocks(block_bytes: int) -> int:
    """As many as stay in the first-level cache, or in the second if that would be very few."""
    near = _blocks_within(_NEAR_BYTES, block_bytes)
    return near if near >= 8 else _blocks_within(_FAR_BYTES, block_bytes)


def copies_ends_only(spec: ShiftedSpec) -> bool:
    """Whether the ends of a block are a small share of it."""
    return spec.block_length >= 256


def tall_tasks(
    spec: ShiftedSpec, n: int, n_columns: int, dtype: DType, n_threads: int
) -> tuple[int, int]:
    """The parts into which a tall matrix's rows are cut, and the columns in a strip.

    Strips change no sum, so they may follow the threads. But narrow ones waste memory's bandwidth.
    """
    column_bytes = spec.n_components * dtype.itemsize
    n_parts = min(
        n // (_FEATURES_AN_OUTPUT * spec.n_components),
        n * n_columns // _SMALLEST_TASK,
        _SUMS_BYTES // (column_bytes * (n_columns + LANES)),
        _MOST_PARTS,
    )
    n_parts = 1 << max(1, n_parts).bit_length() - 1
    n_strips = max(1, min(-(-n_threads // n_parts), n * n_columns // (n_parts * _SMALLEST_TASK)))
    width = min(max(-(-n_columns // n_strips), 4 * LANES), 1024, _SUMS_BYTES // column_bytes + 1)
    return n_parts, -(-width // LANES) * LANES


def _blocks_within(n_bytes: int, block_bytes: int) -> int:
    return min(GROUP, 1 << max(1, n_bytes // block_bytes).bit_length() - 1)
