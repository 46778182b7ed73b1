"""Sums in a fixed order: of partial results, and of the runs of a stored sparse matrix."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array

from .launch import kernel, matrix
from .plans.device import BATCH_ENTRIES as BATCH_ENTRIES
from .plans.device import THREADS, WARP, ceil_div, lanes_for, power_of_two
from .recording import scratch

_RUN_ROWS = 4


@contextlib.contextmanager
def summed_into(out: Array, n_parts: int) -> Iterator[Array]:
    """Room for ``n_parts`` results, one below the other, whose sum becomes ``out``."""
    if n_parts == 1:
        yield out
        return
    parts = scratch((n_parts * len(out), out.shape[1]), out.dtype)
    yield parts
    add_parts = kernel("sums.cu", "add_parts", out)
    add_parts(
        ceil_div(out.size, WARP), 8 * WARP, parts=parts, n_parts=n_parts, size=out.size, out=out
    )


def sum_blocks(
    apply: Callable[[Array, int, Array], None], X: Array, offset: int, size: int, out: Array
) -> None:
    """Add up ``apply(block, first, out)`` over the `aligned_blocks` of X."""
    for first, block in aligned_blocks(X, offset, size):
        part = out if first == offset else cupy.empty_like(out)
        apply(block, first, part)
        if part is not out:
            out += part


def aligned_blocks(X: Array, offset: int, size: int) -> Iterator[tuple[int, Array]]:
    """X cut wherever a feature is a multiple of ``size``: (first feature, block)."""
    if offset // size == (offset + X.shape[1] - 1) // size:
        yield offset, X  # Slicing a device array costs microseconds.
        return
    for start in range(offset - offset % size, offset + X.shape[1], size):
        first = max(offset, start)
        yield first, X[:, first - offset : start + size - offset]


class Runs(NamedTuple):
    """A sparse matrix as runs of entries, each of which adds to one column of the result."""

    bounds: Array
    sources: Array
    weights: Array
    targets: Array | None = None
    """The column of each run, where that is not its number."""

    @property
    def n_runs(self) -> int:
        return len(self.bounds) - 1


def sort_into_runs(targets: Array, weights: Array) -> Runs:
    """The matrix that adds ``weights[j, i]`` times column j to column ``targets[j, i]``."""
    order = cupy.argsort(targets.ravel(), kind="stable")
    ordered = targets.ravel()[order].astype(np.int64)
    distinct = cupy.unique(ordered)
    bounds = cupy.zeros(len(distinct) + 1, np.int32)
    bounds[1:] = cupy.searchsorted(ordered, distinct, side="right")
    sources = (order // targets.shape[1]).astype(np.int32)
    return Runs(bounds, sources, weights.ravel()[order], distinct)


def add_runs(runs: Runs, X: Array, scale: float, out: Array) -> None:
    lanes = lanes_for(len(runs.sources) // runs.n_runs)
    threads = power_of_two(runs.n_runs * lanes, WARP, THREADS)
    blocks_per_row = ceil_div(runs.n_runs * lanes, threads)
    kernel("sums.cu", "add_runs", X)(
        blocks_per_row * ceil_div(len(X), _RUN_ROWS),
        threads,
        X=matrix(X),
        runs=runs,
        lanes=lanes,
        blocks_per_row=blocks_per_row,
        scale=scale,
        out=matrix(out),
    )
