"""Sparse matrices: follow the plan, and share the work out."""

import numpy as np

from gpusketch.arrays import Array, Csr, working_dtype
from gpusketch.backends.specs import SparseSpec

from . import entries, sparse_batched, sparse_lists, sparse_single
from .arrays import reads_directly, tables
from .plans import sparse as plans
from .sparse_batched import Sums, group_size
from .threads import for_spans, scratch, sum_over_columns
from .vector import LANES

_SHARING = 4  # Rows, or groups, that share a task share the cost of generating a table.
_CSR_ENTRIES = 1024  # Generated at a time; they stay in the first-level cache.


def sparse_entries(spec: SparseSpec, columns: Array) -> tuple[Array, Array]:
    rows, weights = (np.empty((len(columns), spec.nnz), dtype) for dtype in (np.int32, np.float32))
    step = entries.panel_width(spec)
    for start in range(0, len(columns), step):
        wanted = columns[start : start + step]
        table = entries.table_of(spec, wanted)
        size = -(-len(wanted) // LANES) * LANES * spec.nnz
        for source, target in ((table.rows, rows), (table.weights, weights)):
            by_column = source[:size].reshape(-1, spec.nnz, LANES).transpose(0, 2, 1)
            target[start : start + step] = by_column.reshape(-1, spec.nnz)[: len(wanted)]
    return rows, weights


def sparse_reads_by_columns(spec: SparseSpec, X: Array) -> bool:
    return reads_directly(X.T) and plans.is_worth_groups(
        spec, len(X), X.shape[1], working_dtype(X.dtype)
    )


def sparse_apply(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    n_rows, width = X.shape
    path = plans.path(spec, n_rows, width, out.dtype, "apply")
    if path == "tiny":
        sparse_single.scatter(X, offset, entries.kept_table(spec), True, spec.scale, out)
    elif path == "rows":
        _apply_by_rows(spec, X, offset, out)
    elif path == "lists" and X.strides[1] == X.itemsize:
        _apply_by_lists(spec, X, offset, out)
    else:
        _apply_by_groups(spec, X, offset, out)


def _apply_by_rows(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    width, is_kept = X.shape[1], plans.is_kept(spec)

    def sketch(rows: slice, first: int, last: int, result: Array) -> None:
        for start, stop, table in entries.panels(spec, first, last, is_kept):
            part, scale = (
                X[rows, start - offset : stop - offset],
                spec.scale if stop == last else 1.0,
            )
            sparse_single.scatter(part, start, table, start == first, scale, result)

    columns, cost = (
        range(offset, offset + width, entries.RUN),
        2 * width * spec.nnz + spec.n_components,
    )
    sum_over_columns(sketch, out, columns, cost, 1 if is_kept else _SHARING)


def _apply_by_groups(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    width, m, is_kept = X.shape[1], spec.n_components, plans.is_kept(spec)
    # Sums outlive a kernel call only where the table comes in several panels.
    stride = 0 if is_kept else group_size(m)

    def sketch(rows: slice, first: int, last: int, result: Array) -> None:
        step = (
            max(1, plans.SUMS_BYTES // (stride * out.itemsize)) * LANES if stride else len(result)
        )
        n_groups = -(-min(step, len(result)) // LANES) if stride else 1
        work = scratch("sums", LANES * LANES + n_groups * group_size(m), out.dtype)
        for row in range(0, len(result), step):
            for start, stop, table in entries.panels(spec, first, last, is_kept):
                part = X[rows][row : row + step, start - offset : stop - offset]
                sums = Sums(work, stride, start == first, stop == last)
                sparse_batched.scatter(
                    part, start, table, sums, spec.scale, result[row : row + step]
                )

    columns, cost = range(offset, offset + width, entries.RUN), width * (spec.nnz / 4 + 1) + m
    sum_over_columns(sketch, out, columns, cost, LANES * (1 if is_kept else _SHARING))


def _apply_by_lists(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    (n_rows, width), m = X.shape, spec.n_components

    def build() -> sparse_lists.Lists:
        return sparse_lists.pack(spec, *sparse_entries(spec, np.arange(offset, offset + width)))

    lists = tables.get(("lists", spec, offset, width), build)

    def sketch(start: int, stop: int) -> None:
        work = scratch("sums", sparse_lists.work_size(m), out.dtype)
        sparse_lists.apply(X[start:stop], lists, spec.scale, work, out[start:stop])

    for_spans(sketch, n_rows, width * (spec.nnz / 4 + 1) + m, sparse_lists.ROWS)


def sparse_apply_csr(spec: SparseSpec, X: Csr, offset: int, out: Array) -> None:
    step = max(1, _CSR_ENTRIES // (spec.nnz * LANES)) * LANES

    def sketch(row: int, end: int) -> None:
        rows = sparse_single.Nonzeros(X.data, X.indices, X.indptr[row : end + 1])
        columns, room = np.empty(step, np.int64), entries.scratch_table(spec, step, offset)
        sparse_single.scatter_csr(
            rows, entries.stream(spec), columns, room, spec.scale, out[row:end]
        )

    for_spans(sketch, len(out), 4 * spec.nnz * len(X.data) / len(out) + spec.n_components)


def sparse_adjoint(spec: SparseSpec, Y: Array, out: Array) -> None:
    (n_rows, n), m, d = out.shape, spec.n_components, spec.nnz
    path, is_kept = plans.path(spec, n_rows, n, out.dtype, "adjoint"), plans.is_kept(spec)

    def fill(rows: slice, first: int, last: int) -> None:
        for start, stop, table in entries.panels(spec, first, last, is_kept):
            arguments = Y[rows], start, table, spec.scale
            if path == "groups":
                turned = scratch("sums", LANES * LANES + group_size(m), out.dtype)
                sparse_batched.gather(*arguments, turned, out[rows, start:stop])
            else:
                sparse_single.gather(*arguments, out[rows, start:stop])

    if n_rows > 2 * LANES and is_kept:
        for_spans(lambda row, end: fill(slice(row, end), 0, n), n_rows, n * (d / 4 + 1), LANES)
    else:
        for_spans(lambda first, last: fill(slice(None), first, last), n, n_rows * d, entries.RUN)
