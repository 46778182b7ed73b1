"""The sketches that the operator tests run on, and the helpers that they share."""

import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.arrays import to_host

SEED = 0xFEDCBA9876543210  # Uses both key words, and the sign bit.

# A new kind is one line here. Each takes (n, m) with m even.
SKETCHES = {
    "sparse-sign": gs.SparseSign,
    "count-sketch": partial(gs.SparseSign, nnz_per_column=1),
    "sparse-binary": partial(gs.SparseBinary, p=1.5),
    "masked-gaussian": partial(gs.MaskedGaussian, block_size=2),
    "masked-sign": partial(gs.MaskedGaussian, weights="sign"),
    "shifted-sign": gs.ShiftedSign,
    "hashed-hadamard": gs.HashedHadamard,
    "srht-unflipped": partial(gs.HashedHadamard, bucket_size=1, flip_signs=False),
    "hashed-fourier": partial(gs.HashedFourier, bucket_size=3),
    "real-fourier": partial(gs.HashedFourier, real_output=True),
    "hashed-circulant": partial(gs.HashedCirculant, bucket_size=3),
    "fast-jl": gs.FastJL,
    "rotation": lambda n, m, seed: gs.Rotation(n, min(n, m), seed=seed),
    "gaussian": gs.Gaussian,
    "rademacher": gs.Rademacher,
    "achlioptas": gs.Achlioptas,
    "cauchy": gs.Cauchy,
}

every_sketch = pytest.mark.parametrize("name", SKETCHES)
every_family = pytest.mark.parametrize(
    "name", ["sparse-sign", "hashed-hadamard", "hashed-fourier", "hashed-circulant", "gaussian"]
)


def make(name, n, m, seed=SEED):
    return SKETCHES[name](n, m, seed=seed)


def longest(name):
    """The most features that a test can afford. One column of a rotation costs a whole row."""
    return 360 if name == "rotation" else 2**31 - 1 if "fourier" in name else 2**40 - 1


def dense(sketch):
    return sketch.to_dense(backend="reference")


def normal(shape, dtype=np.float64, seed=0):
    generator = np.random.default_rng(seed)
    values = generator.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * generator.standard_normal(shape)
    return values.astype(dtype)


def place(array, backend):
    """The array where this back end computes."""
    return sys.modules["cupy"].asarray(array) if backend == "cuda" else array


def assert_close(actual, expected):
    """Equal to the rounding of ``actual``'s precision, relative to the largest entry."""
    actual = to_host(actual)
    assert actual.shape == expected.shape
    tolerance = 100 * np.finfo(actual.dtype).eps * np.abs(expected).max(initial=1e-30)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def peak_bytes(call):
    call()  # Compiles.
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
