"""Sparse matrices: follow the plan, and share the work out."""

import numpy as np

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import SparseSpec

from . import entries, lists, sparse_batched, sparse_lists, sparse_single
from .arrays import STAGE_BYTES, reads_directly, store, tables
from .entries import Stream, Table
from .plans import sparse as plans
from .sparse_single import SHARING, Nonzeros
from .threads import for_spans, scratch, sum_over_columns
from .vector import LANES

_PANEL_ENTRIES = 1 << 16  # Generated from Python at a time; they stay in the second-level cache.
_CSR_ENTRIES = 1024  # Generated in a kernel at a time; they stay in the first-level cache.


def sparse_entries(spec: SparseSpec, columns: Array) -> tuple[Array, Array]:
    rows, weights = (np.empty((len(columns), spec.nnz), dtype) for dtype in (np.int32, np.float32))
    step = _columns_in(_PANEL_ENTRIES, spec)
    for start in range(0, len(columns), step):
        wanted = columns[start : start + step]
        table = entries.table_of(spec, wanted)
        size = -(-len(wanted) // LANES) * LANES * spec.nnz
        for source, target in ((table.rows, rows), (table.weights, weights)):
            by_column = source[:size].reshape(-1, spec.nnz, LANES).transpose(0, 2, 1)
            target[start : start + step] = by_column.reshape(-1, spec.nnz)[: len(wanted)]
    return rows, weights


def _columns_in(n_entries: int, spec: SparseSpec) -> int:
    return max(1, n_entries // (spec.nnz * LANES)) * LANES


def _source(spec: SparseSpec) -> tuple[Stream | None, Table]:
    """The kept table, or else this thread's means to generate a block at a time."""
    if plans.is_kept(spec):
        return None, entries.kept_table(spec)
    return entries.stream(spec), entries.scratch_table(spec, entries.block_width(spec))


def _tile(width: int, lanes: int, out: Array) -> Array:
    return scratch("sums", width * lanes, out.dtype)[: width * lanes].reshape(width, lanes)


def sparse_reads_by_columns(spec: SparseSpec, X: Array) -> bool:
    path = plans.path(spec, len(X), X.shape[1], X.dtype, "tall")
    return path != "rows" and reads_directly(X.T)


def sparse_apply(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    (n_rows, width), m, d = X.shape, spec.n_components, spec.nnz
    is_tall = X.strides[1] != X.itemsize and width > 1
    path = plans.path(spec, n_rows, width, out.dtype, "tall" if is_tall else "apply")
    if path == "tiny":
        sparse_single.scatter(X, offset, None, entries.kept_table(spec), spec.scale, out, out)
        return
    if path == "lists":
        _apply_by_lists(spec, X, offset, is_tall, out)
        return
    if path == "rows":
        lanes, cost = 1 if plans.is_kept(spec) else SHARING, 2.0 * width * d + m
    else:
        lanes = (plans.column_lanes if is_tall else plans.group_lanes)(spec, n_rows, out.dtype)
        cost = width * (d / 4 + (0.25 if is_tall else 1)) + m

    def sketch(rows: slice, first: int, last: int, result: Array) -> None:
        part, (stream, table) = X[rows, first - offset : last - offset], _source(spec)
        if path == "rows":
            work = _tile(table.block, 0 if stream is None else d, out)
            sparse_single.scatter(part, first, stream, table, spec.scale, work, result)
        elif path == "groups":
            work = _tile(table.block + m, lanes, out)
            sparse_batched.scatter(part, first, stream, table, spec.scale, work, result)
        else:
            work = _tile(m, lanes, out)
            sparse_batched.scatter_columns(part, first, stream, table, spec.scale, work, result)

    sum_over_columns(sketch, out, range(offset, offset + width, entries.RUN), cost, lanes)


def _apply_by_lists(spec: SparseSpec, X: Array, offset: int, is_tall: bool, out: Array) -> None:
    width, m, lanes = X.shape[1], spec.n_components, lists.n_lanes(out.dtype)
    step = plans.tile_width(spec, width)
    size = step + 1 + m + m % 2
    n_strips = plans.tall_strips(size, len(X), out.dtype) if is_tall else 1
    kept = _kept_lists(spec, range(offset, offset + width, step)) if plans.is_kept(spec) else None

    def sketch(rows: slice, first: int, last: int, result: Array) -> None:
        part, work = X[rows, first:last], _tile(n_strips * size, lanes, out)
        if kept and not is_tall:
            sparse_lists.apply(part, first, kept, spec.scale, work, result)
            return
        origin, stream = (first, None) if kept else (offset + first, entries.stream(spec))
        table = entries.scratch_table(spec, 0 if kept else step + 2 * entries.RUN)
        own, work = kept or lists.empty(1, step, m, spec.nnz), work.reshape(n_strips, size, lanes)
        sparse_lists.apply_columns(part, origin, stream, table, own, spec.scale, work, result)

    cost = width * (spec.nnz / 4 + 1) + m
    sum_over_columns(sketch, out, range(0, width, step), cost, n_strips * lanes, lanes)


def _kept_lists(spec: SparseSpec, columns: range) -> lists.Lists:
    return tables.get(
        ("lists", spec, columns, columns.stop),
        lambda: lists.pack(entries.kept_table(spec), spec.n_components, columns),
    )


def sparse_apply_csr(spec: SparseSpec, X: Csr, offset: int, out: Array) -> None:
    step = _columns_in(_CSR_ENTRIES, spec)

    def sketch(row: int, end: int) -> None:
        rows = Nonzeros(X.data, X.indices, X.indptr[row : end + 1], offset)
        stream, room = entries.stream(spec), entries.scratch_table(spec, step)
        columns = np.empty(step, np.int64)
        sparse_single.scatter_csr(rows, stream, columns, room, spec.scale, out[row:end])

    for_spans(sketch, len(out), 4 * spec.nnz * len(X.data) / len(out) + spec.n_components)


def sparse_apply_tall_csr(spec: SparseSpec, A: Csr, offset: int, out: Array) -> None:
    (n, k), m, step = A.shape, len(out), _columns_in(_PANEL_ENTRIES, spec)
    if plans.path(spec, k, len(A.data), out.dtype, "tall-csr") == "csr":
        _apply_transposed_csr(spec, A, offset, out.T)
        return
    nonzeros = Nonzeros(A.data, A.indices, A.indptr, offset)

    def sketch(rows: slice, first: int, last: int, result: Array) -> None:
        result.fill(0)
        for start in range(first, last, step):
            used = start + np.flatnonzero(np.diff(A.indptr[start : min(start + step, last) + 1]))
            if len(used):
                table = entries.table_of(spec, used + offset)
                sparse_single.scatter_tall_csr(nonzeros, used, table, spec.scale, result)

    cost = 4 * (len(A.data) + min(n, len(A.data))) * spec.nnz / m + k
    sum_over_columns(sketch, out, range(0, n, LANES), cost, m)


def _apply_transposed_csr(spec: SparseSpec, A: Csr, offset: int, out: Array) -> None:
    """Sketch the columns of A into an ``out`` in Fortran order."""
    import scipy.sparse  # Slow to import, but whoever has a sparse matrix has done so.

    turned = scipy.sparse.csr_array((A.data, A.indices, A.indptr), A.shape).tocsc()
    X = Csr(turned.data, turned.indices, turned.indptr, A.shape[::-1])
    step = max(LANES, STAGE_BYTES // out[0].nbytes)
    block = np.empty((min(step, len(out)), out.shape[1]), out.dtype)
    for start in range(0, len(out), step):
        stop = min(start + step, len(out))
        sparse_apply_csr(spec, X.rows(start, stop), offset, block[: stop - start])
        store(block[: stop - start], out[start:stop])


def sparse_adjoint(spec: SparseSpec, Y: Array, out: Array) -> None:
    (n_rows, n), m, d = out.shape, spec.n_components, spec.nnz
    path = plans.path(spec, n_rows, n, out.dtype, "adjoint")
    lanes = max(LANES, plans.group_lanes(spec, n_rows, out.dtype)) if path == "groups" else SHARING

    def fill(rows: slice, first: int, last: int) -> None:
        (stream, table), part, result = _source(spec), Y[rows], out[rows, first:last]
        if path == "groups":
            work = _tile(table.block + m, lanes, out)
            sparse_batched.gather(part, first, stream, table, spec.scale, work, result)
        else:
            sparse_single.gather(part, first, stream, table, spec.scale, result)

    if n_rows > 2 * lanes:
        for_spans(lambda row, end: fill(slice(row, end), 0, n), n_rows, n * (d / 4 + 1), lanes)
    else:
        for_spans(lambda first, last: fill(slice(None), first, last), n, n_rows * d, entries.RUN)
