"""Which code multiplies by dense tiles of a matrix.

- "tiles": BLAS. Half floats are first widened, in blocks.
- "half-tiles": our own kernel, which widens them into the cache.
"""

from gpusketch.arrays import DType

from ..mixed_product import ROWS

_MOST_OUTPUTS = 256  # With more, widening first adds little, and BLAS is the better tuned.


def path(n_rows: int, m: int, dtype: DType) -> str:
    # Fewer rows do not repay packing the matrix.
    is_worth = dtype.itemsize == 2 and m <= _MOST_OUTPUTS and n_rows >= ROWS
    return "half-tiles" if is_worth else "tiles"
