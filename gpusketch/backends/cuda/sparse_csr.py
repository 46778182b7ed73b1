"""Sparse sketches of CSR input. Nothing here waits for the device once its tables are built."""

import cupy
import numpy as np

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import SparseSpec

from .arrays import CsrRows, csr_rows
from .launch import kernel, limits, matrix
from .plans import sparse_csr as plans
from .plans.columns import Stored
from .plans.device import THREADS, WARP, ceil_div, power_of_two
from .random import batch_columns, sorted_runs, sparse_entries
from .sums import summed_into


def sparse_apply_csr(spec: SparseSpec, X: Csr, offset: int, out: Array) -> None:
    rows, n_nonzeros = csr_rows(X), len(X.data)
    plan = plans.for_rows(spec, len(out), n_nonzeros, out.dtype, limits())
    if isinstance(plan, Stored):
        _apply_stored(spec, rows, offset, out)
    elif (n_nonzeros if X.longest_row is None else X.longest_row) <= 2 * plan.piece_length:
        _apply_by_teams(spec, plan, rows, offset, out)
    else:
        _apply_in_pieces(spec, plan, rows, offset, out)


def _apply_by_teams(
    spec: SparseSpec, plan: plans.Teams, X: CsrRows, offset: int, out: Array
) -> None:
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


def _apply_in_pieces(
    spec: SparseSpec, plan: plans.Teams, X: CsrRows, offset: int, out: Array
) -> None:
    """Rows far longer than the rest keep only a head, and their tails are sketched as rows."""
    length, index = plan.piece_length, X.ends.dtype
    n_pieces = ceil_div(len(X.data), length)
    head_ends, bounds = cupy.empty(X.n_rows, index), cupy.empty((2, n_pieces), index)
    owners = cupy.empty(n_pieces, np.int64)
    pieces = X._replace(starts=bounds[0], ends=bounds[1], n_rows=n_pieces)
    kernel("sparse_csr.cu", "cut_tails", out)(
        ceil_div(max(X.n_rows, n_pieces), THREADS),
        THREADS,
        X=X,
        length=length,
        head_ends=head_ends,
        pieces=pieces,
        owners=owners,
    )
    _apply_by_teams(spec, plan, X._replace(ends=head_ends), offset, out)
    tails = cupy.empty((n_pieces, spec.n_components), out.dtype)
    for_tails = plans.teams_for(spec, n_pieces, len(X.data), out.dtype, limits())
    _apply_by_teams(spec, for_tails, pieces, offset, tails)
    kernel("sparse_csr.cu", "add_tails", out)(
        n_pieces,
        power_of_two(spec.n_components, WARP, 1024),
        tails=matrix(tails),
        owners=owners,
        X=X,
        length=length,
        out=matrix(out),
    )


def _apply_stored(spec: SparseSpec, X: CsrRows, offset: int, out: Array) -> None:
    out.fill(0)
    step = batch_columns(spec)
    for first in range(0, len(X.data), step):
        end = min(first + step, len(X.data))
        rows, weights = sparse_entries(spec, X.indices[first:end].astype(np.int64) + offset)
        kernel("sparse_csr.cu", "sparse_csr_stored", out)(
            min(X.n_rows, end - first),
            power_of_two(spec.nnz, WARP, 1024),
            X=X,
            first=first,
            end=end,
            rows=rows,
            weights=weights,
            nnz=spec.nnz,
            scale=spec.scale,
            out=matrix(out),
        )


def sparse_apply_tall_csr(spec: SparseSpec, A: Csr, offset: int, out: Array) -> None:
    whole = csr_rows(A)
    plan = plans.for_tall(spec, out.shape[1], whole.n_rows, out.dtype, limits())
    with summed_into(out, plan.n_parts) as parts:
        parts.fill(0)
        for first, runs in sorted_runs(spec, offset, whole.n_rows):
            kernel("sparse_tall_csr.cu", "sparse_tall_csr", out)(
                ceil_div(runs.n_runs * plan.n_parts * WARP, plan.threads),
                plan.threads,
                shared_bytes=plan.shared_bytes,
                A=whole._replace(starts=whole.starts[first:], ends=whole.ends[first:]),
                runs=runs,
                n_parts=plan.n_parts,
                is_on_chip=plan.shared_bytes > 0,
                scale=spec.scale,
                parts=matrix(parts),
            )
