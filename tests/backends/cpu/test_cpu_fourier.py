"""The Fourier and circulant sketches on the CPU, against the reference."""

import ml_dtypes
import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends import cpu
from gpusketch.backends.cpu import plans
from gpusketch.backends.fft_lengths import is_smooth
from tests.operators.catalog import SEED, assert_close, normal


def fourier(n, m, **options):
    return gs.HashedFourier(n, m, real_output=True, seed=SEED, **options)


def check(sketch, X, offset=0, path=None):
    if path:
        assert plans.path(sketch._spec, *X.shape, X.dtype) == path
    expected = sketch.apply(X.astype(float), offset=offset, backend="reference")
    assert_close(sketch.apply(X, offset=offset), expected)


def check_adjoint(sketch, n_rows, dtype):
    Y = normal((n_rows, sketch.n_components), dtype)
    assert_close(sketch.adjoint(Y), sketch.adjoint(Y.astype(float), backend="reference"))


@pytest.mark.parametrize("dtype", ["f", "d"])
def test_every_smooth_length_up_to_a_thousand(dtype):
    for n in filter(is_smooth, range(128, 1001)):
        X = normal((2, n), dtype)
        assert_close(cpu.rfft(X), np.fft.rfft(X.astype(float)))


@pytest.mark.parametrize("dtype", ["f", "d"])
@pytest.mark.parametrize("n", [128, 135, 686, 768, 1250, 2187, 20_160])
def test_whole_rows_and_parts(n, dtype):
    for sketch in fourier(n, 300, bucket_size=3), gs.HashedCirculant(n, 31, bucket_size=3):
        check_adjoint(sketch, 2, dtype)
        for first, stop in (0, n), (37, n - 5), (n - 3, n), (0, 1), (64, 96):
            check(sketch, normal((2, n), dtype)[:, first:stop], first)


@pytest.mark.parametrize(
    ("n_rows", "n", "m", "path"),
    [
        (1, 600, 200, "fused"),
        (9, 150_528, 20, "fused"),
        (9, 100, 20, "matrix"),
        (9, 1001, 20, "scipy"),
    ],
)
def test_each_path(n_rows, n, m, path):
    check(fourier(n, m), normal((n_rows, n), "f"), path=path)


def test_a_short_circulant_is_multiplied():
    check(gs.HashedCirculant(256, 20), normal((9, 256), "f"), path="matrix")


@pytest.mark.parametrize("dtype", [np.float32, np.float16, ml_dtypes.bfloat16])
def test_woven_rows_are_the_same_bits_as_single_ones(dtype):
    sketch, X = fourier(600, 202), normal((11, 600), dtype)
    check(sketch, X, path="woven")
    X[5, 77] = np.nan
    np.testing.assert_array_equal(sketch.apply(X), [sketch.apply(x) for x in X])


def test_a_circulant_in_blocks():
    sketch = gs.HashedCirculant(30_001, 33)
    assert plans.fourier.blocks_for(sketch._spec, 30_001, 4).count_for(30_001) == 4
    check(sketch, normal((3, 29_000), "f"), 1001, "fused")
    check(gs.HashedCirculant(2**39 + 1, 33), normal((1, 9000), "f"), 2**38 + 7, "fused")
    check_adjoint(sketch, 3, "f")


def test_a_circulant_whose_filters_cannot_be_kept(monkeypatch):
    monkeypatch.setattr(plans.fourier, "_FILTER_BYTES", 0)
    check(gs.HashedCirculant(100_003, 33), normal((2, 100_003), "f"), path="scipy")


@pytest.mark.parametrize("sketch", [fourier(768, 128), gs.HashedCirculant(768, 64)], ids=repr)
def test_the_thread_count_changes_no_bit(sketch, monkeypatch):
    X, results = normal((1501, 768), "f"), set()
    for count in "1", "3":
        monkeypatch.setenv("GPUSKETCH_NUM_THREADS", count)
        Y = sketch.apply(X)
        results.add(Y.tobytes() + sketch.adjoint(Y).tobytes())
    assert len(results) == 1
