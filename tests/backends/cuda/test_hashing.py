"""The steps around cuFFT against the reference."""

import numpy as np
import pytest

from gpusketch.backends.specs import HashSpec, Sampling


def spec_for(length, n_buckets=1, bucket_size=1, **changes):
    spec = HashSpec(2**63 + 11, length, length, n_buckets, bucket_size, True, 0.37)
    return spec._replace(**changes)


@pytest.mark.parametrize(
    ("width", "offset", "start", "out_width", "dtype", "has_flips"),
    [
        (1, 0, 0, 1, "f", True),
        (256, 128, 4, 300, "f", True),
        (200, 2**39 + 30, 0, 200, "e", True),
        (131, 0, 3, 137, "d", True),
        (131, 61, 2, 140, "f", True),
        (40, 0, 8, 64, "f", False),
    ],
)
def test_flip_and_pad(rig, width, offset, start, out_width, dtype, has_flips):
    spec, X = spec_for(2**40, flip_signs=has_flips), rig.rows(9, width, dtype, gap=4)
    rig.check("flip_and_pad", spec, X, offset, start, shape=(9, out_width), dtype=dtype)


SPECS = [
    (spec_for(1, 2, 3, half_spectrum=True), "f"),
    (spec_for(100, 300, 8, half_spectrum=True), "f"),
    (spec_for(101, 7, 70, half_spectrum=True), "d"),
    (spec_for(90, 30, 3, sampling=Sampling.CONSECUTIVE), "f"),
    (spec_for(64, 3, 300), "d"),
]


@pytest.mark.parametrize(("spec", "dtype"), SPECS)
def test_hash_rows(rig, spec, dtype):
    Z = rig.rows(5, spec.n_stored + 6, dtype)
    rig.check("hash_rows", spec, Z, shape=(5, spec.n_outputs), dtype=dtype, shift=1)


@pytest.mark.parametrize(("spec", "dtype"), [*SPECS, (spec_for(50, 9, 2), "e")])
def test_spread_rows_in_batches(rig, monkeypatch, spec, dtype):
    monkeypatch.setattr(rig.module("hashing"), "BATCH_ENTRIES", 1000 if dtype == "f" else 250)
    Y = rig.rows(5, spec.n_outputs, dtype, gap=1)
    rig.check("spread_rows", spec, Y, shape=(5, spec.n_stored + 3), dtype=dtype)


@pytest.mark.parametrize(("length", "dtype", "shift"), [(1, "f", 0), (9, "f", 1), (12, "d", 0)])
def test_real_ffts(rig, length, dtype, shift):
    X = rig.rows(3, length, dtype, shift=shift)
    Z = rig.backend.rfft(X)
    assert Z.dtype.char == dtype.upper()
    np.testing.assert_allclose(Z.get(), np.fft.rfft(X.get()), atol=1e-5)
    np.testing.assert_allclose(rig.backend.irfft(Z, length).get(), length * X.get(), atol=1e-4)
