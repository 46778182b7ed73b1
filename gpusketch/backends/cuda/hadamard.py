"""The Walsh-Hadamard transform, alone and fused with signs and buckets."""

from typing import NamedTuple

import cupy
import numpy as np

from gpusketch._arrays import Array
from gpusketch.backends.specs import HashSpec, Weights

from .arrays import STAGE_BYTES, cached
from .hashing import flip_and_pad, hash_chunk, hash_samples, spread_rows
from .launch import ceil_div, has_quads, kernel, pitch, power_of_two
from .sums import share_out, summed_into

_TILE_BYTES = 64 << 10
_HELD = 32  # Values in the registers of a thread.
_LOG_NARROWEST_WINDOW = 5  # A later pass still moves whole cache lines.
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


def _tiling(length: int, out: Array) -> _Tiling:
    log_tile = (_TILE_BYTES // out.itemsize).bit_length() - 1
    return _Tiling(log_tile, min(log_tile, length.bit_length() - 1))


def fwht(X: Array, scale: float, out: Array) -> None:
    tiling = _tiling(X.shape[1], out)
    _fwht_pass(X, tiling, (1 << tiling.log_chunk) - 1, scale, out)
    done, total = tiling.log_chunk, X.shape[1].bit_length() - 1
    while done < total:
        n_stages = min(total - done, tiling.log_tile - _LOG_NARROWEST_WINDOW)
        tiling = tiling._replace(log_chunk=tiling.log_tile - n_stages)
        rows = out.reshape(-1, 1 << done)
        _fwht_pass(rows, tiling, (1 << tiling.log_tile) - (1 << tiling.log_chunk), 1.0, rows)
        done += n_stages


def _fwht_pass(X: Array, tiling: _Tiling, stages: int, scale: float, out: Array) -> None:
    kernel("fwht.cu", "fwht", X)(
        tiling.bands(len(X)) * (X.shape[1] >> tiling.log_chunk), tiling.threads, X, pitch(X),
        *X.shape, has_quads(X), tiling.log_chunk, stages, scale, out, has_quads(out),
        shared_bytes=_TILE_BYTES,
    )  # fmt: skip


def hadamard_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    tiling = _tiling(max(4, spec.length), out)
    n_samples = spec.n_buckets * spec.bucket_size
    if n_samples > _MOST_SAMPLES_PER_ELEMENT << tiling.log_tile:
        _apply_in_memory(spec, X, offset, out)
        return
    samples = cached(("gather", spec, tiling), lambda: _gathering_table(spec, tiling))
    first, last = (feature >> tiling.log_chunk for feature in (offset, offset + X.shape[1] - 1))
    bands = tiling.bands(len(X))
    n_parts, chunks_per_part = share_out(last - first + 1, bands, 2, out)
    with summed_into(out, n_parts) as parts:
        kernel("hadamard_apply.cu", "hadamard_apply", X)(
            (bands, n_parts), tiling.threads, spec.seed, spec.flip_signs, X, pitch(X), *X.shape,
            offset, has_quads(X, offset), tiling.log_chunk, chunks_per_part, *samples,
            spec.n_buckets, n_samples, spec.scale, parts, shared_bytes=_TILE_BYTES,
        )  # fmt: skip


def _apply_in_memory(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    """The same splitting into chunks, with chunks as long as the scratch memory allows."""
    budget = STAGE_BYTES // out.itemsize
    size = power_of_two(X.shape[1], high=budget)
    scratch = cupy.empty((min(len(X), budget // size), size), out.dtype)
    for start in range(0, len(X), len(scratch)):
        rows = slice(start, start + len(scratch))
        Z = scratch[: len(out[rows])]
        for chunk in range(offset // size, (offset + X.shape[1] - 1) // size + 1):
            first = max(offset, chunk * size)
            block = X[rows, first - offset : (chunk + 1) * size - offset]
            flip_and_pad(spec, block, first, first % size, Z)
            fwht(Z, 1.0, Z)
            hash_chunk(spec, Z, chunk, first == offset, out[rows])


def hadamard_adjoint(spec: HashSpec, Y: Array, out: Array) -> None:
    tiling = _tiling(max(4, spec.length), out)
    if spec.n_buckets * spec.bucket_size > _MOST_SAMPLES_PER_ELEMENT << tiling.log_chunk:
        _adjoint_in_memory(spec, Y, out)
        return
    *samples, bounds = cached(("layers", spec, tiling), lambda: _spreading_table(spec, tiling))
    n_chunks = ceil_div(spec.n_features, 1 << tiling.log_chunk)
    kernel("hadamard_adjoint.cu", "hadamard_adjoint", Y)(
        tiling.bands(len(Y)) * n_chunks, tiling.threads, spec.seed, spec.flip_signs, Y, pitch(Y),
        len(Y), tiling.log_chunk, n_chunks, *samples, bounds, len(bounds) - 1, spec.scale, out,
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


def _host_samples(spec: HashSpec, tiling: _Tiling) -> tuple[Array, Array, Array]:
    """The swizzled place in a tile, the chunk number and the weight of each sample."""
    rows, weights = (array.get() for array in hash_samples(spec))
    highs, elements = np.divmod(rows, 1 << tiling.log_tile)
    return elements ^ (elements >> 7 & 7) << 2, highs, weights


def _upload(spec: HashSpec, places: Array, highs: Array, weights: Array) -> tuple[Array, ...]:
    """The ``Samples`` of butterflies.cuh."""
    return (
        cupy.asarray((places | (weights < 0) << 15).astype(np.uint16)),
        cupy.asarray(highs.astype(np.uint32)) if highs.any() else None,
        cupy.asarray(abs(weights)) if spec.weights == Weights.GAUSSIAN else None,
    )


def _gathering_table(spec: HashSpec, tiling: _Tiling) -> tuple[Array, ...]:
    return _upload(spec, *(part.T.ravel() for part in _host_samples(spec, tiling)))


def _spreading_table(spec: HashSpec, tiling: _Tiling) -> tuple[Array, ...]:
    """Samples in layers, then their buckets and the bounds of the layers."""
    places, highs, weights = (part.ravel() for part in _host_samples(spec, tiling))
    layers = occurrence(places)
    order = np.argsort(layers, kind="stable")
    bounds = np.concatenate([[0], np.cumsum(np.bincount(layers))])
    return (
        *_upload(spec, places[order], highs[order], weights[order]),
        cupy.asarray((order // spec.bucket_size).astype(np.int32)),
        cupy.asarray(bounds.astype(np.int32)),
    )


def occurrence(keys: Array) -> Array:
    """How many equal keys come before each."""
    order = np.argsort(keys, kind="stable")
    counts = np.bincount(keys)
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(keys)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks
