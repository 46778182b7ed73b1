"""The Walsh-Hadamard transform: H[t, j] = (-1) ** popcount(t & j)."""

from collections.abc import Sequence

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import HashSpec

from .hashing import flip_and_pad, hash_samples, spread_rows

_LONGEST_CHUNK = 1 << 20


def fwht(X: Array, scale: float, out: Array) -> None:
    Z = X.astype(float)
    for stage in range(X.shape[1].bit_length() - 1):
        pairs = Z.reshape(len(Z), -1, 2, 1 << stage)
        Z = np.stack([pairs[:, :, 0] + pairs[:, :, 1], pairs[:, :, 0] - pairs[:, :, 1]], axis=2)
    out[...] = scale * Z.reshape(out.shape)


def hadamard_reads_by_columns(spec: HashSpec, X: Array) -> bool:
    return False


def hadamard_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    # H[t, j] = H[t // size, j // size] H[t % size, j % size], so only the chunks that X
    # touches are transformed, however long the padded row is.
    size = min(_LONGEST_CHUNK, 1 << (X.shape[1] - 1).bit_length())
    rows, weights = hash_samples(spec)
    total = np.zeros(out.shape)
    Z = np.empty((len(X), size))
    for chunk in range(offset // size, (offset + X.shape[1] - 1) // size + 1):
        first = max(offset, chunk * size)
        flip_and_pad(
            spec, X[:, first - offset : (chunk + 1) * size - offset], first, first % size, Z
        )
        fwht(Z, 1.0, Z)
        signed = np.where(np.bitwise_count((rows // size) & chunk) % 2, -weights, weights)
        for z, y in zip(Z, total, strict=True):
            y += (signed * z[rows % size]).sum(axis=1)
    out[...] = spec.scale * total


def hadamard_apply_parts(spec: HashSpec, parts: Sequence[tuple[int, Array]], out: Array) -> bool:
    return False


def hadamard_adjoint(spec: HashSpec, Y: Array, out: Array) -> None:
    Z = np.empty((len(Y), spec.length))
    spread_rows(spec, Y, Z)
    fwht(Z, 1.0, Z)
    flip_and_pad(spec, Z[:, : spec.n_features], 0, 0, out)
