"""The Walsh-Hadamard transform, alone and fused with sign flips and bucket sums.

A long row is sketched in chunks. Row t of H meets chunk c as row t mod L of the short transform,
times the sign of the parity of (t div L) & c, so the whole transform is never formed.
"""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import HashSpec

from . import hadamard_fours
from . import vector as v
from .arrays import tables
from .butterflies import LEAF, join, transform
from .compiler import kernel, pitch
from .hashing import buckets, flip_run, spread_buckets, sum_buckets
from .signs import flip_bits
from .threads import for_spans, scratch, sum_over_columns, thread_count
from .vector import LANES

_CACHED_BYTES = 1 << 18  # Rows up to this size go through aligned scratch.
_SHORTEST_CHUNK, _LONGEST_CHUNK = 1 << 12, 1 << 21
_NO_BITS = np.empty(0, np.uint16)


def fwht(X: Array, scale: float, out: Array) -> None:
    n_rows, n = X.shape
    if n * out.itemsize > 4 * _CACHED_BYTES and n_rows < min(8, thread_count()):
        for x, y in zip(X, out, strict=True):
            _fwht_of_one_row(x, scale, y)
        return

    def rows(start: int, stop: int) -> None:
        work = scratch("chunk", n if n * out.itemsize <= _CACHED_BYTES else 0, out.dtype)
        _fwht(X[start:stop], _NO_BITS, scale, work, out[start:stop])

    for_spans(rows, n_rows, n + 30)


def _fwht_of_one_row(x: Array, scale: float, y: Array) -> None:
    """Threads share the eighths of the row, then the places of the pass that joins them."""
    fwht(x.reshape(8, -1), scale, y.reshape(8, -1))
    for_spans(lambda start, stop: _join_eighths(y, start, stop), len(y) // 8, 8, LEAF)


def hadamard_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    width = X.shape[1]
    if len(X) * spec.length <= _SHORTEST_CHUNK:  # Planning would cost more than the work.
        parts = tables.get(
            ("short", spec), lambda: (flip_bits(spec, 0, spec.length), *buckets(spec))
        )
        work = scratch("chunk", spec.length, out.dtype)
        _apply(X, offset, *parts, spec.bucket_size, spec.scale, spec.length, work, out)
        return
    chunk = _chunk_length(spec, width)
    table = buckets(spec, chunk.bit_length() - 1)
    # Interleaving pays where rows stay in cache and a good share of each is sampled.
    longest = _CACHED_BYTES // (hadamard_fours.ROWS * out.itemsize)
    is_cached = hadamard_fours.SHORTEST <= spec.length == chunk <= longest
    unit = hadamard_fours.ROWS if is_cached and 4 * len(table.places) >= chunk else 1

    def sketch(rows: slice, first: int, last: int, result: Array) -> None:
        origin = first - first % chunk
        bits = flip_bits(spec, origin, last + -last % chunk)
        part = X[rows, first - offset : last - offset]
        done = len(part) - len(part) % unit if unit > 1 else 0
        if done:
            work = scratch("chunk", hadamard_fours.work_size(chunk), out.dtype)
            hadamard_fours.apply(
                part[:done], first, bits, table.places, table.weights, spec.bucket_size, spec.scale,
                chunk, work, result[:done],
            )  # fmt: skip
        if done < len(part):
            _apply(
                part[done:], first, bits, *table, spec.bucket_size, spec.scale, chunk,
                scratch("chunk", chunk, out.dtype), result[done:],
            )  # fmt: skip

    cost = -(-width // chunk) * (chunk + len(table.places))
    sum_over_columns(sketch, out, range(offset, offset + width, chunk), cost, unit)


def hadamard_adjoint(spec: HashSpec, Y: Array, out: Array) -> None:
    n_rows, n = out.shape
    chunk = _chunk_length(spec, n)
    table = buckets(spec, chunk.bit_length() - 1)

    def fill(rows: slice, first: int, last: int) -> None:
        _adjoint(
            Y[rows], first, flip_bits(spec, first, last), *table, spec.bucket_size, spec.scale,
            chunk, scratch("chunk", chunk, out.dtype), out[rows, first:last],
        )  # fmt: skip

    cost = 1 + 2 * len(table.places) / chunk
    if n_rows * chunk >= n:
        for_spans(lambda row, end: fill(slice(row, end), 0, n), n_rows, cost * max(n, chunk))
    else:
        for_spans(lambda first, last: fill(slice(None), first, last), n, cost * n_rows, chunk)


def _chunk_length(spec: HashSpec, width: int) -> int:
    """Long enough that sampling a chunk costs less than transforming it, and no longer."""
    wanted = min(max(2 * spec.n_buckets * spec.bucket_size, _SHORTEST_CHUNK), _LONGEST_CHUNK)
    # At least a leaf, so that the number of a chunk fits in 32 bits.
    return min(spec.length, 1 << (max(min(wanted, width), LEAF) - 1).bit_length())


@kernel
def _fwht(X: Array, bits: Array, scale: float, work: Array, out: Array) -> None:
    n = X.shape[1]
    for row in range(len(X)):
        x, y = v.advance(v.pointer(X), row * pitch(X)), v.advance(v.pointer(out), row * n)
        z = v.pointer(work) if len(work) >= n else y
        transform(x, 0, n, v.pointer(bits), False, scale, z, y, n)


@kernel
def _join_eighths(row: Array, start: int, stop: int) -> None:
    y = v.advance(v.pointer(row), start)
    join(y, y, len(row) // 8, len(row), stop - start)


@kernel
def _apply(
    X: Array, first: int, bits: Array, places: Array, chunks: Array, weights: Array, size: int,
    scale: float, chunk: int, work: Array, out: Array,
) -> None:  # fmt: skip
    """``bits`` starts with the chunk that holds feature ``first``."""
    table, z = (v.pointer(places), v.pointer(chunks), v.pointer(weights)), v.pointer(work)
    width, m, lead = X.shape[1], out.shape[1], first % chunk
    n_ahead = min(chunk, width, _CACHED_BYTES // X.itemsize)
    for row in range(len(X)):
        x, y = v.advance(v.pointer(X), row * pitch(X)), v.advance(v.pointer(out), row * m)
        for j in range(-lead, width, chunk):
            flips = v.advance(v.pointer(bits), (j + lead) // LANES)
            transform(v.advance(x, j), -j, width - j, flips, True, 1.0, z, z, chunk)
            upcoming = v.advance(x, j + chunk if j + chunk < width else pitch(X))
            sum_buckets(z, table, size, (first + j) // chunk, scale, j > 0, y, m, upcoming, n_ahead)


@kernel
def _adjoint(
    Y: Array, first: int, bits: Array, places: Array, chunks: Array, weights: Array, size: int,
    scale: float, chunk: int, work: Array, out: Array,
) -> None:  # fmt: skip
    """``first``, the first feature of ``out`` and of ``bits``, starts a chunk."""
    table, z = (v.pointer(places), v.pointer(chunks), v.pointer(weights)), v.pointer(work)
    width = out.shape[1]
    for row in range(len(Y)):
        y, x = v.advance(v.pointer(Y), row * pitch(Y)), v.advance(v.pointer(out), row * pitch(out))
        for j in range(0, width, chunk):
            flips = v.advance(v.pointer(bits), j // LANES)
            spread_buckets(y, Y.shape[1], table, size, (first + j) // chunk, scale, z, chunk)
            transform(z, 0, chunk, flips, False, 1.0, z, z, chunk)
            flip_run(z, flips, 0, min(chunk, width - j), v.advance(x, j))
