"""Our own FFTs err at most twice as much as SciPy's, at the same precision."""

import numpy as np
import pytest
import scipy.fft

import gpusketch as gs
from gpusketch.arrays import to_host
from gpusketch.backends import reference
from gpusketch.backends.specs import Purpose
from tests.operators.catalog import normal, place

pytestmark = [
    pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True),
    pytest.mark.parametrize(
        ("n", "dtype"), [(4096, "f"), (3072, "d"), (2187, "f"), (2401, "d"), (2625, "f")]
    ),
    pytest.mark.skipif(np.finfo(np.longdouble).nmant <= 52, reason="needs a wider type for truth"),
]


def assert_within_twice(ours, by_scipy, x):
    exact = by_scipy(x.astype(np.longdouble))
    assert np.linalg.norm(to_host(ours) - exact) <= 2 * np.linalg.norm(by_scipy(x) - exact)


def test_the_fourier_sketch_and_its_adjoint(backend, n, dtype):
    sketch = gs.HashedFourier(n, 2048, bucket_size=1, flip_signs=False, real_output=True)
    rows, weights = (column[:, 0] for column in reference.hash_samples(sketch._spec))

    def apply(x):
        return (scipy.fft.fft(x)[rows] * weights).view(x.dtype) / 32

    def adjoint(y):
        spectrum = np.zeros(n, np.result_type(y, 1j))
        np.add.at(spectrum, rows, y.view(spectrum.dtype) * weights / 32)
        return scipy.fft.ifft(spectrum, norm="forward").real

    x, y = normal(n, dtype), normal(2048, dtype)
    assert_within_twice(sketch.apply(place(x, backend)), apply, x)
    assert_within_twice(sketch.adjoint(place(y, backend)), adjoint, y)


def test_the_circulant(backend, n, dtype):
    sketch, x = gs.HashedCirculant(n, 1024, bucket_size=1, flip_signs=False), normal(n, dtype)
    weights = reference.hash_samples(sketch._spec)[1][:, 0]
    taps = reference.random_signs(sketch.seed, Purpose.CIRCULANT, np.arange(n))

    def apply(x):
        product = scipy.fft.rfft(x) * scipy.fft.rfft(taps.astype(x.dtype))
        return scipy.fft.irfft(product, n)[:1024] * weights / 32

    assert_within_twice(sketch.apply(place(x, backend)), apply, x)
