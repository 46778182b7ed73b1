"""The Walsh-Hadamard transform, alone and as a sketch: follow the plan, and share the work out."""

from collections.abc import Sequence

import numpy as np

from gpusketch.arrays import Array, working_dtype
from gpusketch.backends.specs import HashSpec

from . import hadamard_lanes, hadamard_parts, hadamard_rows
from .arrays import reads_directly, tables
from .butterflies import LEAF
from .hashing import buckets
from .plans import hadamard as plans
from .signs import flip_bits
from .threads import for_spans, scratch, sum_over_columns, thread_count
from .vector import LANES


def fwht(X: Array, scale: float, out: Array) -> None:
    n_rows, n = X.shape
    if n <= LANES and X.flags.c_contiguous:
        for_spans(lambda a, b: hadamard_rows.fwht_packed(X[a:b], scale, out[a:b]), n_rows, n)
        return
    path, working = plans.fwht_path(n_rows, n, out.dtype), working_dtype(out.dtype)
    if path == "tiny":
        hadamard_rows.fwht(X, scale, scratch("chunk", n, working), 0, out)
        return
    if path == "in-place" and n_rows < min(8, thread_count()) and plans.is_worth_eighths(n):
        for x, y in zip(X, out, strict=True):
            _fwht_of_one_row(x, scale, y)
        return

    def rows(start: int, stop: int) -> None:
        result = out[start:stop]
        work, step = (
            (result.ravel(), n) if path == "in-place" else (scratch("chunk", n, working), 0)
        )
        hadamard_rows.fwht(X[start:stop], scale, work, step, result)

    for_spans(rows, n_rows, n + 30)


def _fwht_of_one_row(x: Array, scale: float, y: Array) -> None:
    """Threads share the eighths of the row, then the places of the pass that joins them."""
    fwht(x.reshape(8, -1), scale, y.reshape(8, -1))
    for_spans(lambda start, stop: hadamard_rows.join_eighths(y, start, stop), len(y) // 8, 8, LEAF)


def hadamard_reads_by_columns(spec: HashSpec, X: Array) -> bool:
    path = plans.path(spec, len(X), X.shape[1], X.dtype, "tall")
    return path == "lanes" and reads_directly(X.T)


def hadamard_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    n_rows, width = X.shape
    is_tall = X.strides[1] != X.itemsize and width > 1
    if not is_tall and plans.is_tiny(spec, n_rows):
        bits, table = tables.get(
            ("short", spec), lambda: (flip_bits(spec, 0, spec.length), buckets(spec))
        )
        hadamard_rows.apply(X, offset, bits, table, _chunk_scratch(spec.length, out), out)
        return
    chunk, lanes, cycles = plans.plan(
        spec, n_rows, width, out.dtype, "tall" if is_tall else "apply"
    )
    table = buckets(spec, chunk.bit_length() - 1)

    def sketch(rows: slice, first: int, last: int, result: Array) -> None:
        bits = flip_bits(spec, first - first % chunk, last + -last % chunk)
        part = X[rows, first - offset : last - offset]
        if lanes > 1:
            work = hadamard_lanes.Work(
                _chunk_scratch(chunk * lanes, out).reshape(chunk, lanes),
                scratch("sums", (out.shape[1] + LANES) * lanes, out.dtype),
                scratch("factors", max(hadamard_lanes.BLOCK, table.size * LANES), out.dtype),
            )
            wide = lanes if lanes >= LANES else None
            hadamard_lanes.apply(part, first, bits, table, work, wide, result)
        else:
            hadamard_rows.apply(part, first, bits, table, _chunk_scratch(chunk, out), result)

    sum_over_columns(sketch, out, range(offset, offset + width, chunk), cycles, lanes)


def hadamard_apply_parts(spec: HashSpec, parts: Sequence[tuple[int, Array]], out: Array) -> bool:
    found = hadamard_parts.describe(parts)
    start, stop = int(found.starts[0]), int(found.stops[-1])
    chunk, _, cycles = plans.plan(spec, len(out), stop - start, out.dtype, "parts")
    table = buckets(spec, chunk.bit_length() - 1)

    def sketch(rows: slice, first: int, last: int, result: Array) -> None:
        origins = np.arange(first - first % chunk, last, chunk)
        bits, work = (
            flip_bits(spec, first - first % chunk, last + -last % chunk),
            _chunk_scratch(chunk, out),
        )
        hadamard_parts.apply(found, rows.start or 0, origins, bits, table, work, result)

    sum_over_columns(sketch, out, range(start, stop, chunk), cycles, 1)
    return True


def hadamard_adjoint(spec: HashSpec, Y: Array, out: Array) -> None:
    n_rows, n = out.shape
    chunk = plans.plan(spec, n_rows, n, out.dtype, "adjoint").chunk
    table = buckets(spec, chunk.bit_length() - 1)

    def fill(rows: slice, first: int, last: int) -> None:
        bits, work = flip_bits(spec, first, last), _chunk_scratch(chunk, out)
        hadamard_rows.adjoint(Y[rows], first, bits, table, work, out[rows, first:last])

    cost = 1 + 2 * len(table.places) / chunk
    if n_rows * chunk >= n:
        for_spans(lambda row, end: fill(slice(row, end), 0, n), n_rows, cost * max(n, chunk))
    else:
        for_spans(lambda first, last: fill(slice(None), first, last), n, cost * n_rows, chunk)


def _chunk_scratch(chunk: int, out: Array) -> Array:
    return scratch("chunk", chunk, out.dtype)[:chunk]
