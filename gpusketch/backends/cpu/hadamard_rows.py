"""Hadamard kernels that take one row at a time.

A long row is sketched in chunks. Row t of H meets chunk c as row t mod L of the short transform,
times the sign of the parity of (t div L) & c, so the whole transform is never formed.
"""

from typing import Any

import numpy as np

from gpusketch.arrays import Array

from . import vector as v
from .blocks import butterfly_within
from .butterflies import Source, join, transform
from .compiler import kernel, pitch
from .hashing import Buckets, flip_run, spread_buckets, sum_buckets
from .vector import LANES

CACHED_BYTES = 1 << 18  # Rows up to this size go through aligned scratch.
_NO_BITS = np.zeros(1, np.uint16)


@kernel
def fwht(X: Array, scale: float, work: Array, work_pitch: int, out: Array) -> None:
    """``work`` is scratch for one row, with a pitch of 0, or else ``out`` itself, flat."""
    n, no_bits = X.shape[1], v.pointer(_NO_BITS)
    for row in range(len(X)):
        x, y = v.advance(v.pointer(X), row * pitch(X)), v.advance(v.pointer(out), row * n)
        z = v.advance(v.pointer(work), row * work_pitch)
        transform(Source(x, 0, n, no_bits, False, scale), z, y, n)


@v.operation(v.first_type)
def _transform_runs(e: v.Emitter, value: Any, n: Any) -> Any:
    """Transform each run of n lanes."""
    for distance in (1, 2, 4, 8):
        is_needed = e.builder.icmp_signed(">", n, n.type(distance))
        value = e.builder.select(is_needed, butterfly_within(e, value, distance), value)
    return value


@kernel
def fwht_packed(X: Array, scale: float, out: Array) -> None:
    """For C-contiguous rows that share vectors."""
    x, y, n, whole = v.pointer(X), v.pointer(out), X.shape[1], X.size & -LANES
    for k in range(0, whole, LANES):
        v.store(y, k, _transform_runs(v.load(x, k) * scale, n))
    rest = v.lanes_between(0, X.size - whole)
    v.store_masked(y, whole, _transform_runs(v.load_masked(x, whole, rest) * scale, n), rest)


@kernel
def join_eighths(row: Array, start: int, stop: int) -> None:
    y = v.advance(v.pointer(row), start)
    join(y, y, len(row) // 8, len(row), stop - start)


@kernel
def apply(X: Array, first: int, bits: Array, buckets: Buckets, work: Array, out: Array) -> None:
    """``work`` holds one chunk, and ``bits`` starts with the chunk that holds feature ``first``."""
    table, z, chunk = v.pointers(buckets), v.pointer(work), len(work)
    width, m, lead = X.shape[1], out.shape[1], first % chunk
    n_ahead = min(chunk, width, CACHED_BYTES // X.itemsize)
    for row in range(len(X)):
        x, y = v.advance(v.pointer(X), row * pitch(X)), v.advance(v.pointer(out), row * m)
        for j in range(-lead, width, chunk):
            flips = v.advance(v.pointer(bits), (j + lead) // LANES)
            transform(Source(v.advance(x, j), -j, width - j, flips, True, 1.0), z, z, chunk)
            upcoming = v.advance(x, j + chunk if j + chunk < width else pitch(X))
            sum_buckets(z, table, (first + j) // chunk, j > 0, y, m, (upcoming, n_ahead))


@kernel
def adjoint(Y: Array, first: int, bits: Array, buckets: Buckets, work: Array, out: Array) -> None:
    """``work`` holds a chunk; ``first``, the first feature of ``out`` and ``bits``, starts one."""
    table, z, chunk, width = v.pointers(buckets), v.pointer(work), len(work), out.shape[1]
    for row in range(len(Y)):
        y, x = v.advance(v.pointer(Y), row * pitch(Y)), v.advance(v.pointer(out), row * pitch(out))
        for j in range(0, width, chunk):
            flips = v.advance(v.pointer(bits), j // LANES)
            spread_buckets(y, Y.shape[1], table, (first + j) // chunk, z, chunk)
            transform(Source(z, 0, chunk, flips, False, 1.0), z, z, chunk)
            flip_run(z, flips, 0, min(chunk, width - j), v.advance(x, j))
