"""The Walsh-Hadamard transform, alone and as a sketch: follow the plan, and share the work out."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import HashSpec

from . import hadamard_fours, hadamard_rows
from .arrays import tables
from .butterflies import LEAF
from .hadamard_rows import CACHED_BYTES
from .hashing import buckets
from .plans import hadamard as plans
from .signs import flip_bits
from .threads import for_spans, scratch, sum_over_columns, thread_count
from .vector import LANES

_NO_BITS = np.empty(0, np.uint16)


def fwht(X: Array, scale: float, out: Array) -> None:
    n_rows, n = X.shape
    if out.itemsize == 2:
        _fwht_to_halves(X, scale, out)
        return
    is_cached = n * out.itemsize <= CACHED_BYTES
    if not is_cached and plans.fwht_path(n_rows, n, out.dtype, thread_count()) == "eighths":
        for x, y in zip(X, out, strict=True):
            _fwht_of_one_row(x, scale, y)
        return

    def rows(start: int, stop: int) -> None:
        work = scratch("chunk", n if is_cached else 0, out.dtype)
        hadamard_rows.fwht(X[start:stop], _NO_BITS, scale, work, out[start:stop])

    for_spans(rows, n_rows, n + 30)


def _fwht_to_halves(X: Array, scale: float, out: Array) -> None:
    """Each row is transformed in float32 scratch, and rounded once."""
    n_rows, n = X.shape

    def rows(start: int, stop: int) -> None:
        work = scratch("chunk", max(n, LANES), np.dtype(np.float32))
        hadamard_rows.fwht_to_halves(X[start:stop], _NO_BITS, scale, work, out[start:stop])

    for_spans(rows, n_rows, n + 30)


def _fwht_of_one_row(x: Array, scale: float, y: Array) -> None:
    """Threads share the eighths of the row, then the places of the pass that joins them."""
    fwht(x.reshape(8, -1), scale, y.reshape(8, -1))
    for_spans(lambda start, stop: hadamard_rows.join_eighths(y, start, stop), len(y) // 8, 8, LEAF)


def hadamard_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    n_rows, width = X.shape
    path = plans.path(spec, n_rows, width, out.dtype, "apply")
    if path == "tiny":
        bits, table = tables.get(
            ("short", spec), lambda: (flip_bits(spec, 0, spec.length), buckets(spec))
        )
        hadamard_rows.apply(X, offset, bits, table, _chunk_scratch(spec.length, out), out)
        return
    chunk = plans.chunk_length(spec, width)
    table = buckets(spec, chunk.bit_length() - 1)
    unit = hadamard_fours.ROWS if path == "fours" else 1

    def sketch(rows: slice, first: int, last: int, result: Array) -> None:
        origin = first - first % chunk
        bits = flip_bits(spec, origin, last + -last % chunk)
        part = X[rows, first - offset : last - offset]
        done = len(part) - len(part) % unit if unit > 1 else 0
        if done:
            work = scratch("chunk", hadamard_fours.work_size(chunk), out.dtype)
            hadamard_fours.apply(part[:done], first, bits, table, chunk, work, result[:done])
        if done < len(part):
            work = _chunk_scratch(chunk, out)
            hadamard_rows.apply(part[done:], first, bits, table, work, result[done:])

    cost = -(-width // chunk) * (chunk + len(table.places))
    sum_over_columns(sketch, out, range(offset, offset + width, chunk), cost, unit)


def hadamard_adjoint(spec: HashSpec, Y: Array, out: Array) -> None:
    n_rows, n = out.shape
    chunk = plans.chunk_length(spec, n)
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
