"""The Walsh-Hadamard transform, alone and fused with signs and buckets."""

import functools
from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array, move, to_host
from gpusketch.backends.specs import HashSpec, Weights

from .arrays import STAGE_BYTES, cached
from .hashing import flip_and_pad, hash_chunk, hash_samples, spread_rows
from .launch import kernel, limits, matrix
from .plans import hadamard as plans
from .plans.device import power_of_two
from .plans.hadamard import TILE_BYTES, Tiling
from .sums import aligned_blocks, sum_blocks, summed_into


class _Buckets(NamedTuple):
    """The struct of hadamard_apply.cu: tables of shape (bucket_size, 4 * n_quads)."""

    samples: Array
    magnitudes: Array | None
    n_quads: int
    bucket_size: int


class _Layers(NamedTuple):
    """The struct of hadamard_adjoint.cu: samples in layers, within which no place repeats."""

    samples: Array
    magnitudes: Array | None
    ends: Array
    n_layers: int


def fwht(X: Array, scale: float, out: Array) -> None:
    first, *later = plans.for_fwht(X.shape[1], X.dtype)
    _fwht_pass(X, first.tiling, first.stages, scale, out)
    for tiling, stages, width in later:
        rows = out.reshape(-1, width)
        _fwht_pass(rows, tiling, stages, 1.0, rows)


def _fwht_pass(X: Array, tiling: Tiling, stages: int, scale: float, out: Array) -> None:
    kernel("fwht.cu", "fwht", X)(
        tiling.bands(len(X)) * tiling.chunks(X.shape[1]),
        tiling.threads,
        shared_bytes=TILE_BYTES,
        X=matrix(X),
        log_chunk=tiling.log_chunk,
        stages=stages,
        scale=scale,
        out=matrix(out),
    )


def hadamard_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    name, tiling = plans.for_apply(spec, X.dtype)
    if name == "fused":
        sum_blocks(functools.partial(_apply_fused, spec, tiling), X, offset, tiling.segment, out)
    else:
        _apply_in_memory(spec, X, offset, out)


def _apply_fused(spec: HashSpec, tiling: Tiling, X: Array, offset: int, out: Array) -> None:
    segment = offset // tiling.segment
    buckets = cached(("gather", spec, tiling, segment), lambda: _gathering(spec, tiling, segment))
    shares = plans.shares_for(spec, tiling, X.shape, offset, limits())
    with summed_into(out, shares.grid[1]) as parts:
        kernel("hadamard_apply.cu", "hadamard_apply", X)(
            shares.grid,
            tiling.threads,
            shared_bytes=TILE_BYTES,
            flips=spec,
            X=matrix(X, offset),
            offset=offset,
            shares=shares,
            buckets=buckets,
            scale=spec.scale,
            parts=matrix(parts),
        )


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
    name, tiling = plans.for_adjoint(spec, Y.dtype)
    if name != "fused":
        _adjoint_in_memory(spec, Y, out)
        return
    layers = cached(("spread", spec, tiling), lambda: _spreading(spec, tiling))
    n_chunks = tiling.chunks(spec.n_features)
    kernel("hadamard_adjoint.cu", "hadamard_adjoint", Y)(
        tiling.bands(len(Y)) * n_chunks,
        tiling.threads,
        shared_bytes=TILE_BYTES,
        flips=spec,
        Y=matrix(Y),
        log_chunk=tiling.log_chunk,
        n_chunks=n_chunks,
        layers=layers,
        scale=spec.scale,
        out=matrix(out),
    )


def _adjoint_in_memory(spec: HashSpec, Y: Array, out: Array) -> None:
    step = max(1, STAGE_BYTES // (spec.length * out.itemsize))
    scratch = cupy.empty((min(len(Y), step), spec.length), out.dtype)
    for start in range(0, len(Y), step):
        rows = slice(start, start + step)
        Z = scratch[: len(out[rows])]
        spread_rows(spec, Y[rows], Z)
        fwht(Z, 1.0, Z)
        flip_and_pad(spec, Z[:, : spec.n_features], 0, 0, out[rows])


def _packed_samples(spec: HashSpec, tiling: Tiling, segment: int) -> tuple[Array, Array]:
    """Samples in the words that butterflies.cuh describes, and the magnitudes of their weights."""
    rows, weights = map(to_host, hash_samples(spec))
    chunks, elements = np.divmod(rows % tiling.segment, 1 << tiling.log_tile)
    offsets = (elements ^ (elements >> 7 & 7) << 2) * (TILE_BYTES >> tiling.log_tile)
    signs = (weights < 0) ^ np.bitwise_count(rows // tiling.segment & segment) & 1
    return (chunks << 16 | offsets | signs).astype(np.uint32), abs(weights)


def _upload(spec: HashSpec, samples: Array, magnitudes: Array) -> tuple[Array, Array | None]:
    is_weighted = spec.weights == Weights.GAUSSIAN
    return move(samples, cupy), move(magnitudes, cupy) if is_weighted else None


def _gathering(spec: HashSpec, tiling: Tiling, segment: int) -> _Buckets:
    padding = (0, 0), (0, -spec.n_buckets % 4)
    tables = [np.pad(table.T, padding) for table in _packed_samples(spec, tiling, segment)]
    return _Buckets(*_upload(spec, *tables), tables[0].shape[1] // 4, spec.bucket_size)


def _spreading(spec: HashSpec, tiling: Tiling) -> _Layers:
    samples, magnitudes = (table.ravel() for table in _packed_samples(spec, tiling, 0))
    places = samples.astype(np.uint16) >> 1
    counts = np.bincount(places)
    layers = np.empty(len(places), np.int64)
    starts = np.repeat(np.cumsum(counts) - counts, counts)
    layers[np.argsort(places, kind="stable")] = np.arange(len(places)) - starts
    order = np.argsort(layers, kind="stable")
    pairs = np.stack([samples[order], order // spec.bucket_size], axis=1).astype(np.uint32)
    ends = np.cumsum(np.bincount(layers), dtype=np.int32)
    return _Layers(*_upload(spec, pairs, magnitudes[order]), move(ends, cupy), len(ends))
