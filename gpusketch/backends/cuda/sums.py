"""Sums in a fixed order: of partial results, and of the runs of a stored sparse matrix."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array

from .launch import THREADS, WARP, ceil_div, kernel, limits, pitch, power_of_two

BATCH_ENTRIES = 1 << 22
"""Entries of a matrix that are generated and sorted together."""
_PARTS_BYTES = 64 << 20
_RUN_ROWS = 4


def share_out(n_steps: int, n_blocks: int, blocks_per_sm: int, out: Array) -> tuple[int, int]:
    """Split work into parts until ``n_blocks`` of each fill the device: (parts, steps in each)."""
    wanted = min(limits().multiprocessors * blocks_per_sm // n_blocks, _PARTS_BYTES // out.nbytes)
    steps = ceil_div(n_steps, max(1, wanted))
    return ceil_div(n_steps, steps), steps


@contextlib.contextmanager
def summed_into(out: Array, n_parts: int) -> Iterator[Array]:
    """Room for ``n_parts`` results, whose sum becomes ``out``."""
    if n_parts == 1:
        yield out
        return
    parts = cupy.empty((n_parts, *out.shape), out.dtype)
    yield parts
    add_parts = kernel("sums.cu", "add_parts", out)
    add_parts(ceil_div(out.size, WARP), 8 * WARP, parts, n_parts, out.size, out)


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
    targets: Array = None
    """The column of each run, where that is not its number."""


def sort_into_runs(targets: Array, weights: Array) -> Runs:
    """The matrix that adds ``weights[j, i]`` times column j to column ``targets[j, i]``."""
    order = cupy.argsort(targets.ravel(), kind="stable")
    ordered = targets.ravel()[order].astype(np.int64)
    distinct = cupy.unique(ordered)
    bounds = cupy.zeros(len(distinct) + 1, np.int32)
    bounds[1:] = cupy.searchsorted(ordered, distinct, side="right")
    sources = (order // targets.shape[1]).astype(np.int32)
    return Runs(bounds, sources, weights.ravel()[order], distinct)


def lanes_for(run_length: int) -> int:
    """How many lanes share a sum of this many terms."""
    return power_of_two(run_length // 8, high=WARP)


def add_runs(runs: Runs, X: Array, scale: float, out: Array) -> None:
    n_runs = len(runs.bounds) - 1
    lanes = lanes_for(len(runs.sources) // n_runs)
    threads = power_of_two(n_runs * lanes, WARP, THREADS)
    blocks_per_row = ceil_div(n_runs * lanes, threads)
    kernel("sums.cu", "add_runs", X)(
        blocks_per_row * ceil_div(len(X), _RUN_ROWS), threads, X, pitch(X), len(X), *runs, n_runs,
        lanes, blocks_per_row, scale, out, pitch(out),
    )  # fmt: skip
