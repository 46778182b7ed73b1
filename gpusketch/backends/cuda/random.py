"""Entries of sparse matrices, drawn into memory."""

import cupy
import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import SparseSpec

from .launch import THREADS, WARP, ceil_div, kernel, power_of_two
from .sums import BATCH_ENTRIES

MAX_DRAWN = 16
"""The longest column that a thread draws in its registers."""
_MOST_CELLS_ON_CHIP = 4096
_CELL_BYTES = 8


def sparse_entries(spec: SparseSpec, columns: Array) -> tuple[Array, Array]:
    shape = len(columns), spec.nnz
    rows, weights = cupy.empty(shape, np.int32), cupy.empty(shape, np.float32)
    if spec.nnz <= MAX_DRAWN:
        kernel("generate.cu", "short_entries")(
            ceil_div(len(columns), THREADS), THREADS, spec, columns, len(columns), rows, weights
        )
        return rows, weights

    capacity = power_of_two(2 * spec.nnz)
    step, spill = len(columns), None
    if capacity > _MOST_CELLS_ON_CHIP:
        step = min(step, batch_columns(spec))
        spill = cupy.empty((step, capacity, 2), np.uint32)
    for first in range(0, len(columns), step):
        batch = slice(first, first + step)
        kernel("generate.cu", "long_entries")(
            len(rows[batch]), power_of_two(spec.nnz // 4, WARP, 1024), spec, columns[batch], spill,
            capacity, rows[batch], weights[batch],
            shared_bytes=capacity * _CELL_BYTES if spill is None else 0,
        )  # fmt: skip
    return rows, weights


def entries_from(spec: SparseSpec, first: int, count: int) -> tuple[Array, Array]:
    """The entries of ``count`` neighbouring columns."""
    return sparse_entries(spec, cupy.arange(count, dtype=np.int64) + first)


def batch_columns(spec: SparseSpec) -> int:
    """How many columns may be in memory together."""
    return max(1, BATCH_ENTRIES // spec.nnz)
