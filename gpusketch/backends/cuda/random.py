"""Entries of sparse matrices, drawn into memory."""

import functools
from collections.abc import Iterator

import cupy
import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import SparseSpec

from .arrays import cached_batch
from .launch import kernel
from .plans.columns import MAX_DRAWN
from .plans.device import BATCH_ENTRIES, THREADS, WARP, ceil_div, power_of_two
from .plans.sparse import run_bytes
from .sums import Runs, sort_into_runs

_MOST_CELLS_ON_CHIP = 4096
_CELL_BYTES = 8


def sparse_entries(spec: SparseSpec, columns: Array) -> tuple[Array, Array]:
    shape = len(columns), spec.nnz
    rows, weights = cupy.empty(shape, np.int32), cupy.empty(shape, np.float32)
    if spec.nnz <= MAX_DRAWN:
        kernel("generate.cu", "short_entries")(
            ceil_div(len(columns), THREADS),
            THREADS,
            spec=spec,
            columns=columns,
            n_columns=len(columns),
            rows=rows,
            weights=weights,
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
            len(rows[batch]),
            power_of_two(spec.nnz // 4, WARP, 1024),
            spec=spec,
            columns=columns[batch],
            spill=spill,
            capacity=capacity,
            rows=rows[batch],
            weights=weights[batch],
            shared_bytes=capacity * _CELL_BYTES if spill is None else 0,
        )
    return rows, weights


def entries_from(spec: SparseSpec, first: int, count: int) -> tuple[Array, Array]:
    """The entries of ``count`` neighbouring columns."""
    return sparse_entries(spec, cupy.arange(count, dtype=np.int64) + first)


def batch_columns(spec: SparseSpec) -> int:
    """How many columns may be in memory together."""
    return max(1, BATCH_ENTRIES // spec.nnz)


def sorted_runs(spec: SparseSpec, offset: int, width: int) -> Iterator[tuple[int, Runs]]:
    """Batches of the columns from ``offset`` on, sorted by output: (columns before, runs)."""
    step = batch_columns(spec)
    for first in range(0, width, step):
        columns = spec, offset + first, min(step, width - first)
        build = functools.partial(_sort, *columns)
        yield first, cached_batch(("runs", columns), build, run_bytes(spec))


def _sort(spec: SparseSpec, first: int, count: int) -> Runs:
    return sort_into_runs(*entries_from(spec, first, count))
