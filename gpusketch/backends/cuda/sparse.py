"""Matrices with a fixed number of nonzeros in each column: which kernel suits which shape."""

import functools

import cupy
import numpy as np

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import SparseSpec

from . import lists
from .arrays import cached
from .launch import THREADS, WARP, ceil_div, has_quads, kernel, limits, pitch, power_of_two
from .random import MAX_DRAWN, batch_columns, entries_from
from .random import sparse_entries as sparse_entries
from .sums import Runs, add_runs, share_out, sort_into_runs, sum_blocks, summed_into

_THREADS_PER_SM = 1024  # With 64 registers each.
_FEWEST_PANEL_ROWS = 4
_MOST_KEPT_ENTRIES = 1 << 23
_FEWEST_ROWS_TO_REPACK = 32  # These repay lists that are too large to keep.
# Packing scans the entries for each group, and a column for each entry.
_MOST_GROUPS = 64
_LONGEST_PACKED_COLUMN = 1024
_LONGEST_STREAM = 1 << 25  # Entries for a block, so that neither tickets nor integers overflow.
_FEWEST_BIDS = 512
_BID_BYTES = 4
_EXACT_SUM_BYTES = 12  # A float32 and a 64-bit integer.
_CSR_SHARED_BYTES = 48 << 10
_SHORTEST_CSR_PART = 256
_DIRECT_ROWS = 4


def sparse_reads_by_columns(spec: SparseSpec, X: Array) -> bool:
    return False


def sparse_apply(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    layout = lists.layout_for(spec.n_components, X.shape[1])
    # Every group reads X and has lists of its own, however few entries they hold.
    can_tile = (
        layout.n_groups <= min(4 * spec.nnz, _MOST_GROUPS) and spec.nnz <= _LONGEST_PACKED_COLUMN
    )
    can_stream = spec.nnz <= MAX_DRAWN and _has_room_to_stream(spec, out.itemsize)
    most_columns = _MOST_KEPT_ENTRIES // max(spec.nnz, layout.n_groups) // WARP * WARP
    is_kept = spec.n_features <= most_columns
    fewest_rows = _FEWEST_PANEL_ROWS if is_kept else _FEWEST_ROWS_TO_REPACK
    if can_tile and (len(X) >= fewest_rows or not can_stream):
        apply = functools.partial(_apply_tiled, spec, layout, is_kept)
        sum_blocks(apply, X, offset, most_columns, out)
    elif can_stream:
        _apply_streaming(spec, X, offset, out)
    else:
        _apply_sorted(spec, X, offset, out)


def _apply_tiled(
    spec: SparseSpec, layout: lists.Layout, is_kept: bool, X: Array, offset: int, out: Array
) -> None:
    columns = spec, layout, offset, X.shape[1]
    pack = functools.partial(lists.pack, *columns)
    table = cached(("lists", columns), pack) if is_kept else pack()
    blocks = ceil_div(len(X), lists.COLUMN_BYTES // out.itemsize) * layout.n_groups
    n_tiles = ceil_div(X.shape[1], layout.tile_width)
    n_parts, tiles_per_part = share_out(n_tiles, blocks, _THREADS_PER_SM // layout.threads, out)
    flags = (f"WEIGHTED={table.weights is not None:d}",)
    with summed_into(out, n_parts) as parts:
        kernel("sparse_tiled.cu", "sparse_tiled", X, flags)(
            (blocks, n_parts), layout.threads, X, pitch(X), *X.shape, has_quads(X), *table,
            layout.tile_width, n_tiles, tiles_per_part, layout.n_groups, spec.n_components,
            layout.n_sharers, spec.scale, parts,
            shared_bytes=max(layout.tile_width + 2, 2 * layout.threads) * lists.COLUMN_BYTES,
        )  # fmt: skip


def _has_room_to_stream(spec: SparseSpec, sum_bytes: int) -> bool:
    return spec.n_components * sum_bytes + _FEWEST_BIDS * _BID_BYTES <= limits().shared_bytes


def _apply_streaming(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    m, width, room = spec.n_components, X.shape[1], limits().shared_bytes
    has_integers = out.itemsize == 4 and _has_room_to_stream(spec, _EXACT_SUM_BYTES)
    sum_bytes = _EXACT_SUM_BYTES if has_integers else out.itemsize
    threads = power_of_two(max(width * spec.nnz, m) // 32, WARP, 1024 if has_integers else 512)
    # With several sums for each term in flight, few terms meet.
    n_sums = min(16 * threads, 8192, room // (sum_bytes + _BID_BYTES))
    n_copies = max(1, min(threads, n_sums // m))
    sums_bytes = m * n_copies * sum_bytes
    n_bids = min(power_of_two(n_sums), power_of_two((room - sums_bytes) // _BID_BYTES + 1) // 2)

    step = threads * ceil_div(32, spec.nnz)
    blocks_per_sm = min(_THREADS_PER_SM // threads, room // (sums_bytes + n_bids * _BID_BYTES))
    _, steps = share_out(ceil_div(width, step), len(X), blocks_per_sm, out)
    part_width = step * min(steps, _LONGEST_STREAM // (step * spec.nnz))
    n_parts = ceil_div(width, part_width)
    with summed_into(out, n_parts) as parts:
        kernel("sparse_stream.cu", "sparse_stream", X)(
            len(X) * n_parts, threads, spec, X, pitch(X), *X.shape, offset, has_quads(X, offset),
            part_width, n_parts, n_copies, n_bids, has_integers, spec.scale, parts,
            shared_bytes=sums_bytes + n_bids * _BID_BYTES,
        )  # fmt: skip


def _apply_sorted(spec: SparseSpec, X: Array, offset: int, out: Array) -> None:
    """Any shape in bounded memory: draw a batch of columns, and sort its entries by output."""
    out.fill(0)
    step = batch_columns(spec)
    for first in range(0, X.shape[1], step):
        block = X[:, first : first + step]
        columns = spec, offset + first, block.shape[1]
        build = functools.partial(_sorted_runs, *columns)
        is_kept = spec.n_features * spec.nnz <= _MOST_KEPT_ENTRIES
        add_runs(cached(("runs", columns), build) if is_kept else build(), block, spec.scale, out)


def _sorted_runs(spec: SparseSpec, first: int, count: int) -> Runs:
    return sort_into_runs(*entries_from(spec, first, count))


def sparse_apply_csr(spec: SparseSpec, X: Csr, offset: int, out: Array) -> None:
    if spec.nnz > MAX_DRAWN:
        _apply_csr_stored(spec, X, offset, out)
    else:
        _apply_csr_rows(spec, X, X.indptr[:-1], X.indptr[1:], len(X.data), offset, out)


def _apply_csr_rows(
    spec: SparseSpec, X: Csr, starts: Array, ends: Array, n_nonzeros: int, offset: int, out: Array
) -> None:
    """Sketch the rows that have these bounds in the data of X."""
    threads, row_bytes = 4 * WARP, spec.n_components * out.itemsize
    staged_bytes = threads // WARP * spec.nnz * (WARP + 1) * 2 * out.itemsize
    # Larger teams idle more lanes, but need fewer rows of sums.
    most_teams = (_CSR_SHARED_BYTES - staged_bytes) // row_bytes
    is_on_chip = most_teams >= threads // WARP
    team_size = power_of_two(max(spec.nnz, ceil_div(threads, most_teams) if is_on_chip else 0), 8)
    n_teams = threads // team_size
    mean_length = ceil_div(n_nonzeros, len(out))
    n_parts, _ = share_out(max(1, mean_length // _SHORTEST_CSR_PART), len(out), 8 * n_teams, out)

    def launch(ends: Array) -> None:
        with summed_into(out, n_parts) as parts:
            kernel("sparse_csr.cu", "sparse_csr", out)(
                ceil_div(n_parts * len(out), n_teams), threads, spec, X.data, X.indices, starts,
                ends, starts.itemsize == 8, len(out), offset, team_size, n_parts, is_on_chip,
                spec.scale, parts, has_quads(out),
                shared_bytes=staged_bytes + is_on_chip * n_teams * row_bytes,
            )  # fmt: skip

    # Rows far longer than the rest would keep the device waiting, so they are split on their own.
    longest = 8 * max(mean_length, n_parts * _SHORTEST_CSR_PART)
    if n_nonzeros <= longest or not (is_long := ends - starts > longest).any():
        launch(ends)
        return
    launch(cupy.where(is_long, starts, ends))
    rows = cupy.flatnonzero(is_long)
    starts, ends = starts[rows], ends[rows]
    sums = cupy.empty((len(rows), spec.n_components), out.dtype)
    _apply_csr_rows(spec, X, starts, ends, int((ends - starts).sum()), offset, sums)
    out[rows] = sums


def _apply_csr_stored(spec: SparseSpec, X: Csr, offset: int, out: Array) -> None:
    out.fill(0)
    indptr, step = X.indptr.get(), batch_columns(spec)
    for first in range(0, len(X.data), step):
        end = min(first + step, len(X.data))
        entries = sparse_entries(spec, X.indices[first:end].astype(np.int64) + offset)
        top, bottom = map(int, np.searchsorted(indptr, [first, end - 1], side="right") - 1)
        kernel("sparse_csr.cu", "sparse_csr_stored", out)(
            bottom + 1 - top, power_of_two(spec.nnz, WARP, 1024), X.data, X.indptr[top:],
            indptr.itemsize == 8, first, end, *entries, spec.nnz, spec.n_components, spec.scale,
            out[top:],
        )  # fmt: skip


def sparse_adjoint(spec: SparseSpec, Y: Array, out: Array) -> None:
    if spec.nnz > MAX_DRAWN:
        _adjoint_stored(spec, Y, out)
        return
    n, panel_bytes = spec.n_features, spec.n_components * lists.COLUMN_BYTES
    threads = power_of_two(n, WARP, THREADS)
    if len(Y) < _FEWEST_PANEL_ROWS or panel_bytes > limits().shared_bytes:
        n_parts = ceil_div(n, threads)
        kernel("sparse_adjoint.cu", "sparse_adjoint_direct", Y)(
            ceil_div(len(Y), _DIRECT_ROWS) * n_parts, threads, spec, Y, pitch(Y), len(Y), n,
            n_parts, spec.scale, out,
        )  # fmt: skip
        return
    # A part is long enough to pay for loading its panel.
    part_width = power_of_two(4 * spec.n_components, 4 * THREADS)
    n_parts = ceil_div(n, part_width)
    kernel("sparse_adjoint.cu", "sparse_adjoint_tiled", Y)(
        ceil_div(len(Y), lists.COLUMN_BYTES // out.itemsize) * n_parts, threads, spec, Y, pitch(Y),
        len(Y), n, part_width, n_parts, spec.scale, out, shared_bytes=panel_bytes,
    )  # fmt: skip


def _adjoint_stored(spec: SparseSpec, Y: Array, out: Array) -> None:
    out.fill(0)
    step = batch_columns(spec)
    for first in range(0, spec.n_features, step):
        block = out[:, first : first + step]
        rows, weights = entries_from(spec, first, block.shape[1])
        bounds = cupy.arange(len(rows) + 1, dtype=np.int32) * spec.nnz
        add_runs(Runs(bounds, rows.ravel(), weights.ravel()), Y, spec.scale, block)
