"""Sign flips before a transform, and bucket sums after it."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import HashSpec, Purpose, Sampling, Weights

from .random import weight, word


def random_signs(seed: int, purpose: Purpose, indices: Array) -> Array:
    words = word(seed, purpose, indices // 128, indices // 32 % 4)
    return weight(Weights.SIGN, words >> (indices % 32).astype(np.uint64))


def hash_samples(spec: HashSpec) -> tuple[Array, Array]:
    bucket, i = np.arange(spec.n_buckets)[:, None], np.arange(spec.bucket_size)
    low, high, third = (word(spec.seed, Purpose.SAMPLES, bucket, 4 * i + k) for k in range(3))
    # Python integers, because the product has up to 104 bits.
    uniform = ((((high << 32) | low).astype(object) * spec.length) >> 64).astype(np.int64)
    rows = {
        Sampling.UNIFORM: uniform,
        Sampling.STRATIFIED: (i * spec.length + uniform) // spec.bucket_size,
        Sampling.CONSECUTIVE: bucket * spec.bucket_size + i,
    }[spec.sampling]
    return rows, weight(spec.weights, third)


def flip_and_pad(spec: HashSpec, X: Array, offset: int, start: int, out: Array) -> None:
    columns = np.arange(X.shape[1])
    flips = random_signs(spec.seed, Purpose.FLIPS, offset + columns) if spec.flip_signs else 1
    out[...] = 0
    out[:, start + columns] = X * flips


def hash_rows(spec: HashSpec, Z: Array, out: Array) -> None:
    rows, weights = hash_samples(spec)
    for stored, y in zip(Z, out, strict=True):
        z = stored[: spec.n_stored].astype(float)
        if spec.half_spectrum:
            half = z.view(complex)
            z = np.concatenate([half, half[1 : (spec.length + 1) // 2][::-1].conj()])
        y[...] = (spec.scale * (weights * z[rows]).sum(axis=1)).view(float)


def spread_rows(spec: HashSpec, Y: Array, out: Array) -> None:
    rows, weights = hash_samples(spec)
    out[...] = 0
    for y, stored in zip(Y.astype(float), out, strict=True):
        buckets = y.view(complex) if spec.half_spectrum else y
        z = np.zeros(spec.length, buckets.dtype)
        np.add.at(z, rows, spec.scale * buckets[:, None] * weights)
        if spec.half_spectrum:
            z[1 : (spec.length + 1) // 2] += z[: spec.length // 2 : -1].conj()
        stored[: spec.n_stored] = z.view(float)[: spec.n_stored]
