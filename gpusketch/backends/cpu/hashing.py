"""Sign flips before a transform, and bucket sums after it."""

from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils

from gpusketch.arrays import Array
from gpusketch.backends.samples import stored_samples
from gpusketch.backends.specs import HashSpec, Purpose, Sampling

from . import vector as v
from .arrays import tables
from .compiler import Lanes, Pointer, Pointers, inlined, kernel, pitch
from .processor import REGISTER_BYTES
from .random import as_int64, philox, weight
from .signs import flip_bits
from .signs import random_signs as random_signs
from .threads import aligned
from .vector import LANES

_SAMPLES = int(Purpose.SAMPLES)
Run = tuple[Pointer, int]
"""Where some numbers start, and how many they are."""


class Buckets(NamedTuple):
    """Samples in the order (groups of 16 outputs, bucket_size, 16), with zero weights to pad."""

    places: Array
    """Within a chunk of the stored transform."""
    chunks: Array
    """Which chunk; empty if there is only one."""
    weights: Array
    size: int
    scale: float


def hash_samples(spec: HashSpec) -> tuple[Array, Array]:
    shape = (spec.n_buckets, spec.bucket_size)
    rows, weights = np.empty(shape, np.int64), np.empty(shape, np.float32)
    _draw(as_int64(spec.seed), int(spec.weights), spec.length, rows, weights)
    if spec.sampling == Sampling.STRATIFIED:
        rows += np.arange(spec.bucket_size) * spec.length
        rows //= spec.bucket_size
    elif spec.sampling == Sampling.CONSECUTIVE:
        rows = np.arange(rows.size).reshape(shape)
    return rows, weights


def buckets(spec: HashSpec, chunk_bits: int = 32) -> Buckets:
    def in_groups(table: Array, dtype: type) -> Array:
        padded: Array = np.zeros((-(-len(table) // LANES) * LANES, spec.bucket_size), dtype)
        padded[: len(table)] = table
        result = aligned(padded.size, padded.dtype)
        shape = (-1, spec.bucket_size, LANES)
        result.reshape(shape)[...] = padded.reshape(-1, LANES, spec.bucket_size).transpose(0, 2, 1)
        return result

    def build() -> Buckets:
        places, weights = stored_samples(spec, *hash_samples(spec))
        is_chunked = spec.n_stored > 1 << chunk_bits
        return Buckets(
            in_groups(places & ((1 << chunk_bits) - 1), np.uint32),
            in_groups(places >> chunk_bits, np.uint32) if is_chunked else np.empty(0, np.uint32),
            in_groups(weights, np.float32),
            spec.bucket_size,
            spec.scale,
        )

    return tables.get((spec, chunk_bits), build)


def flip_and_pad(spec: HashSpec, X: Array, offset: int, start: int, out: Array) -> None:
    stop = start + X.shape[1]
    out[:, :start], out[:, stop:] = 0, 0
    _flip(X, flip_bits(spec, offset, offset + X.shape[1]), offset % LANES, out[:, start:stop])


def hash_rows(spec: HashSpec, Z: Array, out: Array) -> None:
    _hash_rows(Z, buckets(spec), out)


def spread_rows(spec: HashSpec, Y: Array, out: Array) -> None:
    _spread_rows(Y, buckets(spec), out)


@kernel
def _draw(seed: int, kind: int, length: int, rows: Array, weights: Array) -> None:
    size, count = rows.shape[1], rows.size
    for k in range(0, count, LANES):
        sample, inside = v.count_from(k), v.lanes_between(0, count - k)
        bucket = sample / size
        low, high, third, _ = philox(seed, bucket, 0, sample - bucket * size, _SAMPLES)
        # The top 64 bits of (high, low) * length, from products that each fit in 63 bits.
        total = v.like(v.pointer(rows), 0)
        for digit in (low & 0xFFFF, low >> 16, high & 0xFFFF, high >> 16):
            total = (total + v.like(total, digit) * length) >> 16
        v.store_masked(v.pointer(rows), k, total, inside)
        v.store_masked(v.pointer(weights), k, weight(kind, third), inside)


@kernel
def _flip(X: Array, bits: Array, lead: int, out: Array) -> None:
    for row in range(len(X)):
        x, y = v.advance(v.pointer(X), row * pitch(X)), v.advance(v.pointer(out), row * pitch(out))
        flip_run(x, v.pointer(bits), lead, X.shape[1], y)


@inlined
def flip_run(x: Pointer, bits: Pointer, lead: int, width: int, y: Pointer) -> None:
    """y = x D for ``width`` features, the first of which has bit ``lead`` of ``bits[0]``."""
    for j in range(-lead, width, LANES):
        is_flipped = v.bits_as_mask(bits[(j + lead) >> 4])
        if 0 <= j <= width - LANES:
            v.prefetch(x, j + 1024)
            v.store(y, j, v.negate_where(v.load(x, j), is_flipped))
        else:
            inside = v.lanes_between(-j, width - j)
            v.store_masked(y, j, v.negate_where(v.load_masked(x, j, inside), is_flipped), inside)


@kernel
def _hash_rows(Z: Array, buckets: Buckets, out: Array) -> None:
    table, m = v.pointers(buckets), out.shape[1]
    for row in range(len(Z)):
        z, y = v.advance(v.pointer(Z), row * pitch(Z)), v.advance(v.pointer(out), row * m)
        sum_buckets(z, table, 0, False, y, m, (z, 0))


@kernel
def _spread_rows(Y: Array, buckets: Buckets, out: Array) -> None:
    table, length = v.pointers(buckets), out.shape[1]
    for row in range(len(Y)):
        y, z = v.advance(v.pointer(Y), row * pitch(Y)), v.advance(v.pointer(out), row * length)
        spread_buckets(y, Y.shape[1], table, 0, z, length)


@v.operation(lambda z, places: v.Vector(z.dtype))
def _load_each(e: v.Emitter, z: Any, places: Any) -> Any:
    b, result = e.builder, e.splat(z.type.pointee(0))
    for lane in range(LANES):
        place = b.zext(b.load(cgutils.gep(b, places, lane)), cgutils.intp_t)
        result = b.insert_element(result, b.load(b.gep(z, [place])), v.I32(lane))
    return result


@inlined
def _gather(z: Pointer, places: Pointer) -> Lanes:
    """Only with AVX-512 does a gather instruction beat plain loads."""
    return v.gather(z, v.load(places, 0)) if REGISTER_BYTES == 64 else _load_each(z, places)


@inlined
def sum_buckets(
    z: Pointer, table: Pointers, chunk: int, is_adding: bool, y: Pointer, m: int, ahead: Run
) -> None:
    """Set, or add to, the m outputs y from the transformed chunk z, and prefetch the next input."""
    size, scale, (upcoming, n_upcoming) = table.size, table.scale, ahead
    for b in range(0, m, LANES):
        total, inside = v.like(z, 0.0), v.lanes_between(0, m - b)
        for k in range(b * size, (b + LANES) * size, LANES):
            if 2 * k < n_upcoming:
                for line in range(0, 2 * LANES, v.items_a_line(z)):
                    v.prefetch(upcoming, 2 * k + line)
            samples = _gather(z, v.advance(table.places, k))
            total = v.fma(samples, v.like(z, weights_for(table, k, chunk)), total)
        total = total * scale
        if is_adding:
            total = total + v.load_masked(y, b, inside)
        v.store_masked(y, b, total, inside)


@inlined
def spread_buckets(
    y: Pointer, m: int, table: Pointers, chunk: int, z: Pointer, length: int
) -> None:
    """The transpose of `sum_buckets`."""
    size, scale = table.size, table.scale
    for i in range(length):
        z[i] = 0
    for b in range(0, m, LANES):
        values = v.load_masked(y, b, v.lanes_between(0, m - b)) * scale
        for k in range(b * size, (b + LANES) * size, LANES):
            v.add_at(
                z, v.advance(table.places, k), values * v.like(z, weights_for(table, k, chunk))
            )


@inlined
def weights_for(table: Pointers, k: int, chunk: int) -> Lanes:
    """A Hadamard row meets each chunk of columns with the sign of a shorter Hadamard matrix."""
    weights = v.load(table.weights, k)
    if chunk == 0:
        return weights
    parity, folded = v.load(table.chunks, k) & chunk, 1
    while chunk >> folded:  # Chunks are usually few, and AVX2 has no instruction to count bits.
        parity, folded = parity ^ (parity >> folded), 2 * folded
    return v.bits_as_float32(v.words(weights) ^ (parity << 31))
