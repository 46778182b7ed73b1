"""Which code multiplies by dense tiles of a matrix.

- "tiles": cuBLAS. Half floats are first widened, in blocks.
- "half-tiles": half_product.cu, which widens them on load.
"""

from typing import NamedTuple

from gpusketch.arrays import DType

from .device import Limits, ceil_div, remembered, share_out

THREADS, ROWS, COLUMNS, DEPTH = 128, 256, 32, 16
"""As in half_product.cu."""
_BLOCKS_PER_SM = 3
_MOST_OUTPUTS = 256  # With more, widening first adds under 15%, and cuBLAS is the better tuned.
_FEWEST_STEPS = 16  # In a part, to repay writing and adding its sums.


class Product(NamedTuple):
    grid: tuple[int, int]
    depth: int


def path(n_rows: int, m: int, dtype: DType) -> str:
    # With fewer rows, most of a block would idle, and reading the matrix outweighs widening them.
    is_worth = dtype.itemsize == 2 and m <= _MOST_OUTPUTS and n_rows >= ROWS
    return "half-tiles" if is_worth else "tiles"


@remembered
def half_product(n_rows: int, width: int, m: int, limits: Limits) -> Product:
    blocks, least = ceil_div(n_rows, ROWS) * ceil_div(m, COLUMNS), _FEWEST_STEPS * DEPTH
    n_places = _BLOCKS_PER_SM * limits.multiprocessors
    n_parts, steps = share_out(ceil_div(width, least), blocks, n_places, 4 * n_rows * m)
    return Product((blocks, n_parts), steps * least)
