"""The samples of a Hadamard sketch, in the order and the words that its kernels read."""

from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array, move, to_host
from gpusketch.backends.specs import HashSpec, Weights

from .hashing import hash_samples
from .plans.hadamard import Tiling


class Buckets(NamedTuple):
    """The struct of hadamard_apply.cu: tables of shape (bucket_size, 4 * n_quads)."""

    samples: Array
    magnitudes: Array | None
    n_quads: int
    bucket_size: int


class Layers(NamedTuple):
    """The struct of hadamard_adjoint.cu: samples in layers, within which no place repeats."""

    samples: Array
    magnitudes: Array | None
    ends: Array
    n_layers: int


def _packed_samples(spec: HashSpec, tiling: Tiling, segment: int) -> tuple[Array, Array]:
    """Samples in the words that hadamard_signs.cuh describes, and their weights' magnitudes."""
    rows, weights = map(to_host, hash_samples(spec))
    chunks, elements = np.divmod(rows % tiling.segment, 1 << tiling.log_chunk)
    offsets = (elements ^ (elements >> 7 & 7) << 2) << tiling.log_bytes - tiling.log_tile
    signs = (weights < 0) ^ np.bitwise_count(rows // tiling.segment & segment) & 1
    return (chunks << tiling.log_bytes | offsets | signs).astype(np.uint32), abs(weights)


def _upload(spec: HashSpec, samples: Array, magnitudes: Array) -> tuple[Array, Array | None]:
    is_weighted = spec.weights == Weights.GAUSSIAN
    return move(samples, cupy), move(magnitudes, cupy) if is_weighted else None


def gathering(spec: HashSpec, tiling: Tiling, segment: int) -> Buckets:
    padding = (0, 0), (0, -spec.n_buckets % 4)
    tables = [np.pad(table.T, padding) for table in _packed_samples(spec, tiling, segment)]
    return Buckets(*_upload(spec, *tables), tables[0].shape[1] // 4, spec.bucket_size)


def spreading(spec: HashSpec, tiling: Tiling) -> Layers:
    samples, magnitudes = (table.ravel() for table in _packed_samples(spec, tiling, 0))
    places = samples.astype(np.uint16) >> 1
    counts = np.bincount(places)
    layers = np.empty(len(places), np.int64)
    starts = np.repeat(np.cumsum(counts) - counts, counts)
    layers[np.argsort(places, kind="stable")] = np.arange(len(places)) - starts
    order = np.argsort(layers, kind="stable")
    pairs = np.stack([samples[order], order // spec.bucket_size], axis=1).astype(np.uint32)
    ends = np.cumsum(np.bincount(layers), dtype=np.int32)
    return Layers(*_upload(spec, pairs, magnitudes[order]), move(ends, cupy), len(ends))
