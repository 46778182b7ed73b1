"""Which kernel multiplies by a matrix of shifted signs.

- "rows": one row at a time, with lanes across outputs.
- "columns": an array whose columns are packed, with lanes across its rows.
- "turned": the same after a transpose, where blocks are too short to fill the lanes.
- "scatter": entry by entry, for a small piece of one block.
- "csr": entry by entry, for the nonzeros alone.
"""

from gpusketch.arrays import DType
from gpusketch.backends.specs import ShiftedSpec

from ..shifted_draws import GROUP
from ..vector import LANES

NEAR_BYTES = 20 << 10
FAR_BYTES = 160 << 10
FEWEST_NEAR = 8
TALL_BYTES = 4 << 20
STRIP = 256


def path(spec: ShiftedSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    if operation != "apply":
        return "csr" if operation == "csr" else "rows"
    if 4 * width < spec.block_length:  # The other kernels pay for a whole block.
        return "scatter"
    return "turned" if spec.block_length < 8 and n_rows >= 2 * LANES else "rows"


def staged_blocks(block_bytes: int) -> int:
    """As many as stay in the first-level cache, or in the second if that would be very few."""
    near = _blocks_within(NEAR_BYTES, block_bytes)
    return near if near >= FEWEST_NEAR else _blocks_within(FAR_BYTES, block_bytes)


def tall_blocks(block_bytes: int) -> int:
    """As many as stay in a core's share of the last-level cache."""
    return _blocks_within(TALL_BYTES, block_bytes)


def _blocks_within(n_bytes: int, block_bytes: int) -> int:
    return min(GROUP, 1 << max(1, n_bytes // block_bytes).bit_length() - 1)
