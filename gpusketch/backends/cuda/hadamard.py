"""The Walsh-Hadamard transform, alone and fused with signs and buckets."""

import functools
from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array, move
from gpusketch.backends.specs import HashSpec, Weights

from .arrays import STAGE_BYTES, cached
from .hashing import flip_and_pad, hash_chunk, hash_samples, spread_rows
from .launch import ceil_div, has_quads, kernel, pitch, power_of_two
from .sums import aligned_blocks, lanes_for, share_out, sum_blocks, summed_into

_TILE_BYTES = 64 << 10
_HELD = 32  # Values in the registers of a thread.
_LOG_NARROWEST_WINDOW = 5  # A later pass still moves whole cache lines.
_LOG_SEGMENT_CHUNKS = 16  # A packed sample has room to tell this many chunks apart.
# Past this many samples for each element of a tile, visiting them all for every chunk costs
# more than a transform in memory.
_MOST_SAMPLES_PER_ELEMENT = 16


class _Tiling(NamedTuple):
    """Rows of 2**log_chunk elements in a tile of 2**log_tile."""

    log_tile: int
    log_chunk: int

    @property
    def threads(self) -> int:
        return (1 << self.log_tile) // _HELD

    def bands(self, n_rows: int) -> int:
        """How many tiles, one above the other, cover these rows."""
        return ceil_div(n_rows, 1 << (self.log_tile - self.log_chunk))

    def chunks(self, width: int) -> int:
        return ceil_div(width, 1 << self.log_chunk)

    @property
    def segment(self) -> int:
        """The features that one table of samples serves."""
        return 1 << (self.log_tile + _LOG_SEGMENT_CHUNKS)


def _tiling(length: int, out: Array) -> _Tiling:
    log_tile = (_TILE_BYTES // out.itemsize).bit_length() - 1
    return _Tiling(log_tile, min(log_tile, max(2, length.bit_length() - 1)))


def fwht(X: Array, scale: float, out: Array) -> None:
    tiling = _tiling(X.shape[1], out)
    total = X.shape[1].bit_length() - 1
    done = min(total, tiling.log_chunk)
    _fwht_pass(X, tiling, (1 << done) - 1, scale, out)
    while done < total:
        n_stages = min(total - done, tiling.log_tile - _LOG_NARROWEST_WINDOW)
        tiling = tiling._replace(log_chunk=tiling.log_tile - n_stages)
        rows = out.reshape(-1, 1 << done)
        _fwht_pass(rows, tiling, (1 << tiling.log_tile) - (1 << tiling.log_chunk), 1.0, rows)
        done += n_stages


def _fwht_pass(X: Array, tiling: _Tiling, stages: int, scale: float, out: Array) -> None:
    kernel("fwht.cu", "fwht", X)(
        tiling.bands(len(X)) * tiling.chunks(X.shape[1]), tiling.threads, X, pitch(X), *X.shape,
        has_quads(X), tiling.log_chunk, stages, scale, out, has_quads(out),
        shared_bytes=_TILE_BYTES,
    )  # fmt: skip


def hadamard_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    tiling = _tiling(spec.length, out)
    if spec.n_buckets * spec.bucket_size > _MOST_SAMPLES_PER_ELEMENT << tiling.log_tile:
        _apply_in_memory(spec, X, offset, out)
        return
    sum_blocks(functools.partial(_apply_fused, spec, tiling), X, offset, tiling.segment, out)


def _apply_fused(spec: HashSpec, tiling: _Tiling, X: Array, offset: int, out: Array) -> None:
    segment = offset // tiling.segment
    table = cached(("gather", spec, tiling, segment), lambda: _gathering(spec, tiling, segment))
    # Lanes share a bucket only where threads would otherwise idle.
    n_quads = power_of_two(ceil_div(spec.n_buckets, 4), high=tiling.threads)
    spare = (tiling.threads >> (tiling.log_tile - tiling.log_chunk)) // n_quads
    lanes = max(1, min(spare, lanes_for(spec.bucket_size)))
    log_team, log_lanes = (n_quads * lanes).bit_length() - 1, lanes.bit_length() - 1

    n_chunks = tiling.chunks(offset + X.shape[1]) - (offset >> tiling.log_chunk)
    bands = tiling.bands(len(X))
    n_parts, chunks_per_part = share_out(n_chunks, bands, 2, out)
    with summed_into(out, n_parts) as parts:
        kernel("hadamard_apply.cu", "hadamard_apply", X)(
            (bands, n_parts), tiling.threads, spec.seed, spec.flip_signs, X, pitch(X), *X.shape,
            offset, has_quads(X, offset), tiling.log_chunk, chunks_per_part, *table,
            spec.n_buckets, spec.bucket_size, log_team, log_lanes, spec.scale, parts,
            has_quads(out), shared_bytes=_TILE_BYTES,
        )  # fmt: skip


def _apply_in_memory(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    """The same splitting into chunks, with chunks as long as the scratch memory allows."""
    budget = STAGE_BYTES // out.itemsize
    size = power_of_two(X.shape[1], high=budget)
    scratch = cupy.empty((min(len(X), budget // size), size), out.dtype)
    for start in range(0, len(X), len(scratch)):
        rows = slice(start, start + len(scratch))
        Z = scratch[: len(out[rows])]
        for first, block in aligned_blocks(X[rows], offset, size):
            flip_and_pad(spec, block, first, first % size, Z)
            fwht(Z, 1.0, Z)
            hash_chunk(spec, Z, first // size, first == offset, out[rows])


def hadamard_adjoint(spec: HashSpec, Y: Array, out: Array) -> None:
    tiling = _tiling(spec.length, out)
    most_samples = _MOST_SAMPLES_PER_ELEMENT << tiling.log_chunk
    if spec.n_buckets * spec.bucket_size > most_samples or spec.length > tiling.segment:
        _adjoint_in_memory(spec, Y, out)
        return
    *table, layer_ends = cached(("spread", spec, tiling), lambda: _spreading(spec, tiling))
    n_chunks = tiling.chunks(spec.n_features)
    kernel("hadamard_adjoint.cu", "hadamard_adjoint", Y)(
        tiling.bands(len(Y)) * n_chunks, tiling.threads, spec.seed, spec.flip_signs, Y, pitch(Y),
        len(Y), tiling.log_chunk, n_chunks, *table, layer_ends, len(layer_ends), spec.scale, out,
        spec.n_features, has_quads(out), shared_bytes=_TILE_BYTES,
    )  # fmt: skip


def _adjoint_in_memory(spec: HashSpec, Y: Array, out: Array) -> None:
    step = max(1, STAGE_BYTES // (spec.length * out.itemsize))
    scratch = cupy.empty((min(len(Y), step), spec.length), out.dtype)
    for start in range(0, len(Y), step):
        rows = slice(start, start + step)
        Z = scratch[: len(out[rows])]
        spread_rows(spec, Y[rows], Z)
        fwht(Z, 1.0, Z)
        flip_and_pad(spec, Z[:, : spec.n_features], 0, 0, out[rows])


def _packed_samples(spec: HashSpec, tiling: _Tiling, segment: int) -> tuple[Array, Array]:
    """Samples in the words that butterflies.cuh describes, and the magnitudes of their weights."""
    rows, weights = (array.get() for array in hash_samples(spec))
    chunks, elements = np.divmod(rows % tiling.segment, 1 << tiling.log_tile)
    offsets = (elements ^ (elements >> 7 & 7) << 2) * (_TILE_BYTES >> tiling.log_tile)
    signs = (weights < 0) ^ np.bitwise_count(rows // tiling.segment & segment) & 1
    return (chunks << 16 | offsets | signs).astype(np.uint32), abs(weights)


def _upload(spec: HashSpec, samples: Array, magnitudes: Array) -> tuple[Array, Array]:
    is_weighted = spec.weights == Weights.GAUSSIAN
    return move(samples, cupy), move(magnitudes, cupy) if is_weighted else None


def _gathering(spec: HashSpec, tiling: _Tiling, segment: int) -> tuple[Array, Array]:
    """Tables of shape (bucket_size, n_buckets), with the rows padded to whole quads."""
    padding = (0, 0), (0, -spec.n_buckets % 4)
    return _upload(spec, *(np.pad(t.T, padding) for t in _packed_samples(spec, tiling, segment)))


def _spreading(spec: HashSpec, tiling: _Tiling) -> tuple[Array, ...]:
    """Samples with their buckets, magnitudes, and the ends of layers in which no place repeats."""
    samples, magnitudes = (table.ravel() for table in _packed_samples(spec, tiling, 0))
    places = samples.astype(np.uint16) >> 1
    counts = np.bincount(places)
    layers = np.empty(len(places), np.int64)
    starts = np.repeat(np.cumsum(counts) - counts, counts)
    layers[np.argsort(places, kind="stable")] = np.arange(len(places)) - starts
    order = np.argsort(layers, kind="stable")
    pairs = np.stack([samples[order], order // spec.bucket_size], axis=1).astype(np.uint32)
    ends = np.cumsum(np.bincount(layers), dtype=np.int32)
    return *_upload(spec, pairs, magnitudes[order]), move(ends, cupy)
