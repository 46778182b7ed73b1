"""Matrices of shifted signs: follow the plan, and share the work out."""

import itertools
from collections.abc import Sequence

import numpy as np

from gpusketch.arrays import Array, Csr, DType
from gpusketch.backends.specs import ShiftedSpec

from . import shifted_scatter as scatter
from .arrays import store
from .plans import shifted as plans
from .shifted_columns import add_columns
from .shifted_draws import ENTRY_COST, GROUP, TILE, entries, panels
from .shifted_rows import add_rows, gather_rows
from .shifted_stage import Stage, describe, stage_pitch
from .shifted_tiles import add_by_tiles, adjoint_by_tiles
from .threads import aligned, for_each, for_spans, scratch, sum_over_columns, thread_count
from .vector import LANES

_SHARING = 8  # Rows that share a task share the cost of drawing.
_ENTRIES = 1 << 16  # Drawn at a time for sparse input; they stay in cache.


def shifted_entries(spec: ShiftedSpec, columns: Array, n_segments: int) -> tuple[Array, Array]:
    rows, signs = entries(spec, columns, n_segments)
    return rows.T, signs.T


def shifted_reads_by_columns(spec: ShiftedSpec, X: Array) -> bool:
    return len(X) >= plans.FEWEST_COLUMNS


def shifted_apply(spec: ShiftedSpec, X: Array, offset: int, out: Array) -> None:
    n_rows, width = X.shape
    is_by_columns = width > 1 and X.strides[1] != X.itemsize
    if is_by_columns and plans.path(spec, n_rows, width, out.dtype, "apply") != "tiles":
        _apply_by_columns(spec, X.T, offset, out)
    else:
        shifted_apply_parts(spec, [(offset, X)], out)


def _apply_by_columns(spec: ShiftedSpec, A: Array, offset: int, out: Array) -> None:
    n_parts, width = plans.tall_tasks(spec, len(A), len(out), out.dtype, thread_count())
    step = -(-len(A) // n_parts)
    strips = [slice(start, start + width) for start in range(0, len(out), width)]
    partial: dict[tuple[int, int], Array] = {}

    def finish(strip: slice) -> None:
        total, *others = (partial.pop((strip.start, first)) for first in range(0, len(A), step))
        for other in others:
            total += other
        total *= spec.scale
        store(total, out[strip].T)

    def sketch(task: tuple[slice, int]) -> None:
        strip, first = task
        part = A[first : first + step, strip]
        partial[strip.start, first] = _sketch_columns(spec, part, offset + first, out.dtype)
        if n_parts == 1:
            finish(strip)

    for_each(sketch, list(itertools.product(strips, range(0, len(A), step))))
    if n_parts > 1:
        for_each(finish, strips)


def _row_cost(spec: ShiftedSpec, width: int) -> float:
    return width * (spec.nnz + 2) / min(6, spec.block_length) + spec.n_components


def shifted_apply_parts(spec: ShiftedSpec, parts: Sequence[tuple[int, Array]], out: Array) -> None:
    first, last = parts[0][0], parts[-1][0] + parts[-1][1].shape[1]
    path = plans.path(spec, len(out), last - first, out.dtype, "apply")
    if path == "rows":
        _apply_by_rows(spec, describe(parts), first, last, out)
        return
    out.fill(0)
    for offset, X in parts:
        (add_by_tiles if path == "tiles" else _add_by_entries)(spec, X, offset, out)


def _apply_by_rows(spec: ShiftedSpec, parts: Array, first: int, last: int, out: Array) -> None:
    pitch = stage_pitch(spec.block_length, spec.n_long)
    n_blocks, ends_only = plans.staged_blocks(pitch * out.itemsize), plans.copies_ends_only(spec)

    def sketch(rows: slice, start: int, stop: int, result: Array) -> None:
        room = scratch("sums", n_blocks * pitch + TILE, out.dtype)
        stage = Stage(room, pitch, n_blocks, int(ends_only), parts, len(parts))
        for panel in panels(spec, start, stop):
            scale = spec.scale if panel.last == stop else 1.0
            add_rows(stage, rows.start or 0, panel, panel.first == start, scale, result)

    columns = range(first, last, GROUP * spec.block_length)  # No block is shared between tasks.
    sum_over_columns(sketch, out, columns, _row_cost(spec, last - first), _SHARING)


def _add_by_entries(spec: ShiftedSpec, X: Array, offset: int, out: Array) -> None:
    rows, signs = entries(spec, np.arange(offset, offset + X.shape[1]), spec.nnz)
    scatter.add_dense(X, rows, signs * out.dtype.type(spec.scale), out)


def _sketch_columns(spec: ShiftedSpec, A: Array, offset: int, dtype: DType) -> Array:
    """The unscaled sketch of each column of A, whose rows are packed."""
    m, width = spec.n_components, A.shape[1]
    sums = aligned(m * -(-width // LANES) * LANES, dtype).reshape(m, -1)
    sums.fill(0)
    for panel in panels(spec, offset, offset + len(A)):
        add_columns(A[panel.first - offset :], panel, sums)
    return sums[:, :width]


def shifted_apply_csr(spec: ShiftedSpec, X: Csr, offset: int, out: Array) -> None:
    step = max(LANES, _ENTRIES // spec.nnz)

    def sketch(top: int, bottom: int) -> None:
        out[top:bottom] = 0
        end = int(X.indptr[bottom])
        for first in range(int(X.indptr[top]), end, step):
            nonzeros = slice(first, min(first + step, end))
            drawn = entries(spec, X.indices[nonzeros].astype(np.int64) + offset, spec.nnz)
            row = int(X.indptr.searchsorted(X.indptr.dtype.type(first), "right")) - 1
            values = X.data[nonzeros] * spec.scale
            scatter.add_csr(values, X.indptr[row + 1 :], first, *drawn, out[row:])

    for_spans(sketch, len(out), ENTRY_COST * spec.nnz * len(X.data) / len(out) + spec.n_components)


def shifted_apply_tall_csr(spec: ShiftedSpec, A: Csr, offset: int, out: Array) -> None:
    def add(used: Array) -> None:
        rows, signs = entries(spec, used + offset, spec.nnz)

        def add_segments(start: int, stop: int) -> None:
            drawn = rows[start:stop], signs[start:stop]
            scatter.add_tall_csr(A.data, A.indices, A.indptr, used, *drawn, out)

        n_nonzeros = int(A.indptr[used[-1] + 1] - A.indptr[used[0]])
        for_spans(add_segments, spec.nnz, 4 * n_nonzeros + ENTRY_COST * len(used))

    out.fill(0)
    step = max(LANES, 16 * _ENTRIES // spec.nnz)
    for first in range(0, A.shape[0], step):
        if len(used := np.flatnonzero(np.diff(A.indptr[first : first + step + 1]))):
            add(used + first)
    out *= spec.scale


def shifted_adjoint(spec: ShiftedSpec, Y: Array, out: Array) -> None:
    n_rows, n = out.shape

    def fill(rows: slice, first: int, last: int) -> None:
        for panel in panels(spec, first, last):
            size = (panel.last_segment - panel.first_segment) * panel.pitch
            room = scratch("sums", size, out.dtype)
            gather_rows(Y[rows], panel, room, spec.scale, out[rows, panel.first :])

    cost = _row_cost(spec, n)
    if plans.path(spec, n_rows, n, out.dtype, "adjoint") == "tiles":
        adjoint_by_tiles(spec, Y, out)
    elif n_rows > 2 * _SHARING:
        for_spans(lambda top, bottom: fill(slice(top, bottom), 0, n), n_rows, cost, _SHARING)
    else:
        group = GROUP * spec.block_length
        for_spans(lambda first, last: fill(slice(None), first, last), n, n_rows * cost / n, group)
