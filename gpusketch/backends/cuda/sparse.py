"""Matrices with a fixed number of nonzeros in each column."""

import functools

import cupy
import numpy as np

from gpusketch.arrays import Array, Csr, to_host
from gpusketch.backends.specs import SparseSpec

from . import lists
from .arrays import CsrRows, cached, csr_rows
from .launch import kernel, limits, matrix
from .plans import sparse as plans
from .plans.device import WARP, ceil_div, power_of_two
from .random import batch_columns, entries_from
from .random import sparse_entries as sparse_entries
from .sums import Runs, add_runs, sort_into_runs, sum_blocks, summed_into


def sparse_reads_by_columns(spec: SparseSpec, X: Array) -> bool:
    return False


def sparse_apply(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    plan = plans.for_apply(spec, len(X), X.shape[1], X.dtype, limits())
    if isinstance(plan, plans.Tiled):
        sum_blocks(functools.partial(_apply_tiled, spec, plan), X, offset, plan.most_columns, out)
    elif isinstance(plan, plans.Streaming):
        _apply_streaming(spec, plan, X, offset, out)
    else:
        _apply_sorted(spec, plan, X, offset, out)


def _apply_tiled(spec: SparseSpec, plan: plans.Tiled, X: Array, offset: int, out: Array) -> None:
    layout, (n_rows, width) = plan.layout, X.shape
    columns = spec, layout, offset, width
    pack = functools.partial(lists.pack, *columns)
    table = cached(("lists", columns), pack) if plan.is_kept else pack()
    blocks, n_parts, tiles_per_part = plans.tiled_grid(layout, n_rows, width, X.dtype, limits())
    flags = (f"WEIGHTED={table.weights is not None:d}",)
    with summed_into(out, n_parts) as parts:
        kernel("sparse_tiled.cu", "sparse_tiled", X, flags)(
            (blocks, n_parts),
            layout.threads,
            shared_bytes=max(layout.tile_width + 2, 2 * layout.threads) * plans.COLUMN_BYTES,
            X=matrix(X),
            lists=table,
            layout=layout,
            n_tiles=ceil_div(width, layout.tile_width),
            tiles_per_part=tiles_per_part,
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


def _apply_sorted(spec: SparseSpec, plan: plans.Sorted, X: Array, offset: int, out: Array) -> None:
    """Any shape in bounded memory: draw a batch of columns, and sort its entries by output."""
    out.fill(0)
    step = batch_columns(spec)
    for first in range(0, X.shape[1], step):
        block = X[:, first : first + step]
        columns = spec, offset + first, block.shape[1]
        build = functools.partial(_sorted_runs, *columns)
        runs = cached(("runs", columns), build) if plan.is_kept else build()
        add_runs(runs, block, spec.scale, out)


def _sorted_runs(spec: SparseSpec, first: int, count: int) -> Runs:
    return sort_into_runs(*entries_from(spec, first, count))


def sparse_apply_csr(spec: SparseSpec, X: Csr, offset: int, out: Array) -> None:
    _apply_csr_rows(spec, csr_rows(X), len(X.data), offset, out)


def _apply_csr_rows(spec: SparseSpec, X: CsrRows, n_nonzeros: int, offset: int, out: Array) -> None:
    plan = plans.for_csr(spec, len(out), n_nonzeros, out.dtype, limits())
    if isinstance(plan, plans.Stored):
        _apply_csr_stored(spec, X, offset, out)
        return

    def launch(X: CsrRows) -> None:
        with summed_into(out, plan.n_parts) as parts:
            kernel("sparse_csr.cu", "sparse_csr", out)(
                plan.blocks,
                plan.threads,
                shared_bytes=plan.shared_bytes,
                spec=spec,
                X=X,
                offset=offset,
                plan=plan,
                scale=spec.scale,
                parts=matrix(parts),
            )

    starts, ends = X.starts[: X.n_rows], X.ends
    if n_nonzeros <= plan.longest or not (is_long := ends - starts > plan.longest).any():
        launch(X)
        return
    launch(X._replace(ends=cupy.where(is_long, starts, ends)))
    rows = cupy.flatnonzero(is_long)
    X = X._replace(starts=starts[rows], ends=ends[rows], n_rows=len(rows))
    sums = cupy.empty((len(rows), spec.n_components), out.dtype)
    _apply_csr_rows(spec, X, int((X.ends - X.starts).sum()), offset, sums)
    out[rows] = sums


def _apply_csr_stored(spec: SparseSpec, X: CsrRows, offset: int, out: Array) -> None:
    out.fill(0)
    ends, step = to_host(X.ends), batch_columns(spec)
    for first in range(0, len(X.data), step):
        end = min(first + step, len(X.data))
        rows, weights = sparse_entries(spec, X.indices[first:end].astype(np.int64) + offset)
        top, bottom = map(int, np.searchsorted(ends, [first, end - 1], side="right"))
        kernel("sparse_csr.cu", "sparse_csr_stored", out)(
            bottom + 1 - top,
            power_of_two(spec.nnz, WARP, 1024),
            X=X._replace(starts=X.starts[top:], ends=X.ends[top:]),
            first=first,
            end=end,
            rows=rows,
            weights=weights,
            nnz=spec.nnz,
            scale=spec.scale,
            out=matrix(out[top:]),
        )


def sparse_adjoint(spec: SparseSpec, Y: Array, out: Array) -> None:
    plan = plans.for_adjoint(spec, len(Y), Y.dtype, limits())
    if isinstance(plan, plans.Stored):
        _adjoint_stored(spec, Y, out)
        return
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


def _adjoint_stored(spec: SparseSpec, Y: Array, out: Array) -> None:
    out.fill(0)
    step = batch_columns(spec)
    for first in range(0, spec.n_features, step):
        block = out[:, first : first + step]
        rows, weights = entries_from(spec, first, block.shape[1])
        bounds = cupy.arange(len(rows) + 1, dtype=np.int32) * spec.nnz
        add_runs(Runs(bounds, rows.ravel(), weights.ravel()), Y, spec.scale, block)
