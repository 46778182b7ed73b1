"""Matrices with a fixed number of nonzeros in each column."""

import functools
from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import SparseSpec, Weights

from . import lists
from .launch import kernel, limits, matrix
from .plans import sparse as plans
from .plans.columns import Stored
from .plans.device import THREADS
from .plans.tiled import Tiled
from .random import batch_columns, entries_from, sorted_runs
from .random import sparse_entries as sparse_entries
from .recording import scratch
from .repeats import repeatable
from .sparse_csr import sparse_apply_csr as sparse_apply_csr
from .sparse_csr import sparse_apply_tall_csr as sparse_apply_tall_csr
from .sums import Runs, add_runs, sum_blocks, summed_into

_LOADERS = [[(f"BY_COLUMNS={c}", f"ALIGNED={a}") for a in (0, 1)] for c in (0, 1)]


class _Strided(NamedTuple):
    """The struct of sparse_batched.cu."""

    data: Array
    row_stride: int
    column_stride: int
    n_rows: int
    width: int


class _Stored(NamedTuple):
    rows: Array | None = None
    weights: Array | None = None


def sparse_reads_by_columns(spec: SparseSpec, X: Array) -> bool:
    plan = plans.for_apply(spec, len(X), X.shape[1], X.dtype, limits(), True)
    return not isinstance(plan, plans.Sorted)


@repeatable
def sparse_apply(spec: SparseSpec, X: Array, offset: int, out: Array) -> bool:
    n_rows, width = X.shape
    by_columns = width > 1 and X.strides[1] != X.itemsize
    plan = plans.for_apply(spec, n_rows, width, X.dtype, limits(), by_columns)
    if isinstance(plan, plans.Sorted):
        _apply_sorted(spec, X, offset, out)
        return False
    if isinstance(plan, plans.Streaming):
        _apply_streaming(spec, plan, X, offset, out)
        return True
    is_drawn = isinstance(plan, plans.Batched) and spec.nnz <= plans.MAX_HELD
    step = max(4, batch_columns(spec) & -4)  # Whole quads, so that blocks stay aligned.
    if width > step and not is_drawn:
        sum_blocks(functools.partial(sparse_apply, spec), X, offset, step, out)
        return False
    if isinstance(plan, Tiled):
        _apply_tiled(spec, plan, X, by_columns, offset, out)
        return True
    _apply_batched(spec, plan, X, offset, out)
    return is_drawn


def _apply_tiled(
    spec: SparseSpec, plan: Tiled, X: Array, by_columns: bool, offset: int, out: Array
) -> None:
    layout, width = plan.layout, X.shape[1]
    table = lists.lists_for(spec, layout, offset, width)
    source, target = matrix(X.T if by_columns else X), matrix(out)
    flags = plan.flags + _LOADERS[by_columns][source.is_aligned]
    rests = plan.rests and scratch(plan.rests, out.dtype)
    kernel("sparse_tiled.cu", "sparse_tiled", X, flags)(
        plan.blocks,
        layout.threads,
        shared_bytes=plan.shared_bytes,
        X=source,
        lists=table,
        layout=layout,
        shares=plan,
        scale=spec.scale,
        out=target,
        rests=rests,
    )
    if plan.rests:
        join = kernel("sparse_tiled.cu", "join_rests", X, flags)
        join(plan.join_grid, THREADS, shares=plan, lanes=plan.join_lanes, rests=rests, out=target)


def _apply_batched(
    spec: SparseSpec, plan: plans.Batched, X: Array, offset: int, out: Array
) -> None:
    (n_rows, width), size = X.shape, X.itemsize
    source = _Strided(X, X.strides[0] // size, X.strides[1] // size, n_rows, width)
    is_drawn = spec.nnz <= plans.MAX_HELD
    stored = _Stored() if is_drawn else _Stored(*entries_from(spec, offset, width))
    flags = (
        f"WEIGHTED={spec.weights == Weights.GAUSSIAN:d}",
        f"DRAWN={spec.nnz if is_drawn else 0}",
    )
    with summed_into(out, plan.grid[1]) as parts:
        kernel("sparse_batched.cu", "sparse_batched", X, flags)(
            plan.grid,
            plan.threads,
            shared_bytes=plan.shared_bytes,
            spec=spec,
            X=source,
            offset=offset,
            stored=stored,
            plan=plan,
            scale=spec.scale,
            out=parts,
        )


def _apply_streaming(
    spec: SparseSpec, plan: plans.Streaming, X: Array, offset: int, out: Array
) -> None:
    with summed_into(out, plan.n_parts) as parts:
        kernel("sparse_stream.cu", "sparse_stream", X)(
            len(X) * plan.n_parts,
            plan.threads,
            shared_bytes=plan.shared_bytes,
            spec=spec,
            X=matrix(X, offset),
            offset=offset,
            plan=plan,
            scale=spec.scale,
            out=parts,
        )


def _apply_sorted(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    out.fill(0)
    for first, runs in sorted_runs(spec, offset, X.shape[1]):
        add_runs(runs, X[:, first:], spec.scale, out)


@repeatable
def sparse_adjoint(spec: SparseSpec, Y: Array, out: Array) -> bool:
    plan = plans.for_adjoint(spec, len(Y), Y.dtype, limits())
    if isinstance(plan, Stored):
        _adjoint_stored(spec, Y, out)
        return False
    kernel("sparse_adjoint.cu", f"sparse_adjoint_{plan.name}", Y)(
        plan.blocks,
        plan.threads,
        shared_bytes=plan.shared_bytes,
        spec=spec,
        Y=matrix(Y),
        plan=plan,
        scale=spec.scale,
        out=matrix(out),
    )
    return True


def _adjoint_stored(spec: SparseSpec, Y: Array, out: Array) -> None:
    out.fill(0)
    step = batch_columns(spec)
    for first in range(0, spec.n_features, step):
        block = out[:, first : first + step]
        rows, weights = entries_from(spec, first, block.shape[1])
        bounds = cupy.arange(len(rows) + 1, dtype=np.int32) * spec.nnz
        add_runs(Runs(bounds, rows.ravel(), weights.ravel()), Y, spec.scale, block)
