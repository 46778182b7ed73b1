"""Sparse matrices: choose a kernel, and share the work out."""

import numpy as np

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import SparseSpec

from . import entries, sparse_batched, sparse_lists, sparse_single
from .arrays import reads_directly, tables
from .threads import for_spans, scratch, sum_over_columns
from .vector import LANES

_SUMS_BYTES = 8 << 20
_TINY = 1 << 16  # With fewer entries, planning the work would cost as much as doing it.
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
    return reads_directly(X.T) and _is_worth_batching(spec, len(X), X.shape[1], X.itemsize)


def sparse_apply(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    (n_rows, width), m, d = X.shape, spec.n_components, spec.nnz
    if n_rows <= 3 and width * d < _TINY and entries.is_kept(spec):
        sparse_single.scatter(X, *entries.kept_table(spec)[:2], d, offset, True, spec.scale, out)
        return
    if _is_worth_lists(spec, n_rows, width) and X.strides[1] == X.itemsize:
        _apply_by_lists(spec, X, offset, out)
        return
    is_batched = _is_worth_batching(spec, n_rows, width, out.itemsize)

    def by_rows(rows: slice, first: int, last: int, result: Array) -> None:
        for start, stop, table in entries.panels(spec, first, last):
            sparse_single.scatter(
                X[rows, start - offset : stop - offset], table.rows, table.weights, d,
                start - table.origin, start == first, spec.scale if stop == last else 1.0, result,
            )  # fmt: skip

    def by_groups(rows: slice, first: int, last: int, result: Array) -> None:
        group_size = _group_size(m)
        # Sums outlive a kernel call only where the table comes in several panels.
        stride = 0 if entries.is_kept(spec) else group_size
        step = max(1, _SUMS_BYTES // (stride * out.itemsize)) * LANES if stride else len(result)
        n_groups = -(-min(step, len(result)) // LANES) if stride else 1
        sums = scratch("sums", LANES * LANES + n_groups * group_size, out.dtype)
        for row in range(0, len(result), step):
            for start, stop, table in entries.panels(spec, first, last):
                sparse_batched.scatter(
                    X[rows][row : row + step, start - offset : stop - offset], table.rows,
                    table.weights, d, start - table.origin, sums, stride, start == first,
                    stop == last, spec.scale, result[row : row + step],
                )  # fmt: skip

    columns = range(offset, offset + width, entries.RUN)
    # Rows that share a task share the cost of generating a table.
    sharing = 1 if entries.is_kept(spec) else 4
    if is_batched:
        sum_over_columns(by_groups, out, columns, width * (d / 4 + 1) + m, LANES * sharing)
    else:
        sum_over_columns(by_rows, out, columns, 2 * width * d + m, sharing)


def _apply_by_lists(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    (n_rows, width), m = X.shape, spec.n_components

    def build() -> sparse_lists.Lists:
        return sparse_lists.pack(spec, *sparse_entries(spec, np.arange(offset, offset + width)))

    lists = tables.get(("lists", spec, offset, width), build)

    def sketch(start: int, stop: int) -> None:
        work = scratch("sums", sparse_lists.work_size(m), out.dtype)
        sparse_lists.apply(X[start:stop], *lists, spec.scale, work, out[start:stop])

    for_spans(sketch, n_rows, width * (spec.nnz / 4 + 1) + m, sparse_lists.ROWS)


def sparse_apply_csr(spec: SparseSpec, X: Csr, offset: int, out: Array) -> None:
    step = max(1, _CSR_ENTRIES // (spec.nnz * LANES)) * LANES

    def sketch(row: int, end: int) -> None:
        sparse_single.scatter_csr(
            X.data, X.indices, X.indptr[row : end + 1], offset, *entries.parameters(spec),
            np.empty(step, np.int64), *entries.workspace(spec, step), spec.scale, out[row:end],
        )  # fmt: skip

    for_spans(sketch, len(out), 4 * spec.nnz * len(X.data) / len(out) + spec.n_components)


def sparse_adjoint(spec: SparseSpec, Y: Array, out: Array) -> None:
    (n_rows, n), m, d = out.shape, spec.n_components, spec.nnz
    is_batched = _is_worth_batching(spec, n_rows, n, out.itemsize)

    def fill(rows: slice, first: int, last: int) -> None:
        for start, stop, table in entries.panels(spec, first, last):
            arguments = Y[rows], table.rows, table.weights, d, start - table.origin, spec.scale
            if is_batched:
                turned = scratch("sums", LANES * LANES + _group_size(m), out.dtype)
                sparse_batched.gather(*arguments, turned, out[rows, start:stop])
            else:
                sparse_single.gather(*arguments, out[rows, start:stop])

    if n_rows > 2 * LANES and entries.is_kept(spec):
        for_spans(lambda row, end: fill(slice(row, end), 0, n), n_rows, n * (d / 4 + 1), LANES)
    else:
        for_spans(lambda first, last: fill(slice(None), first, last), n, n_rows * d, entries.RUN)


def _group_size(m: int) -> int:
    """Numbers in the transposed results of 16 rows."""
    return -(-m // LANES) * LANES * LANES


def _is_worth_lists(spec: SparseSpec, n_rows: int, width: int) -> bool:
    """Enough rows to repay building lists, and lists long enough to repay starting each."""
    m, d = spec.n_components, spec.nnz
    is_long = d >= 4 and min(width, sparse_lists.TILE_WIDTH) * d >= 4 * m
    return n_rows >= 256 and is_long and m <= 8192 and entries.is_kept(spec)


def _is_worth_batching(spec: SparseSpec, n_rows: int, width: int, itemsize: int) -> bool:
    """Lanes across rows cost about four scalar adds an entry, and a transpose of the results."""
    if _group_size(spec.n_components) * itemsize > _SUMS_BYTES:
        return False
    return width * spec.nnz * (min(n_rows, LANES) - 3) > 4 * (spec.n_components + width)
