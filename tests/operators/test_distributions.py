"""The matrices have the distributions that the papers ask for."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import gpusketch as gs
from gpusketch.backends.reference.random import weight
from gpusketch.backends.specs import Weights
from tests.operators.catalog import make, normal

SIGNIFICANCE = 1e-4


@pytest.mark.parametrize(
    "name",
    [
        "sparse-sign", "count-sketch", "hashed-hadamard", "srht-unflipped", "hashed-fourier",
        "real-fourier", "hashed-circulant", "fast-jl", "gaussian", "rademacher", "achlioptas",
    ],
)  # fmt: skip
def test_squared_norms_are_kept_on_average(name):
    x = normal(300)
    ratios = [
        np.sum(np.abs(make(name, 300, 128, seed).apply(x)) ** 2) / (x @ x) for seed in range(200)
    ]
    assert np.mean(ratios) == pytest.approx(1, abs=0.04)  # Four standard errors.
    assert 0.05 < np.std(ratios) < 0.2  # A Gaussian matrix has 0.125.


@pytest.mark.parametrize(("m", "d"), [(7, 1), (6, 3), (5, 4), (9, 2)])
def test_every_set_of_rows_is_equally_likely(m, d):
    A = gs.SparseSign(40_000, m, nnz_per_column=d).to_dense()
    sets, counts = np.unique(A != 0, axis=1, return_counts=True)
    assert (sets.sum(axis=0) == d).all()
    assert len(counts) == special.comb(m, d)
    assert stats.chisquare(counts).pvalue > SIGNIFICANCE
    for first, second in itertools.combinations(np.sign(A), 2):  # Signs are independent.
        assert abs(first @ second) <= 4.5 * np.sqrt(np.abs(first) @ np.abs(second))


@pytest.mark.parametrize("p", [1, 1.5, 3])
@pytest.mark.parametrize("d", [1, 5, 100, 200])
def test_binary_columns_have_d_entries_and_unit_norm(p, d):
    A = gs.SparseBinary(50, 200, nnz_per_column=d, p=p).to_dense()
    assert (np.count_nonzero(A, axis=0) == d).all()
    np.testing.assert_allclose(np.linalg.norm(A, p, axis=0), 1)


def test_masked_gaussian_columns_have_unit_l1_norm_on_average():
    A = gs.MaskedGaussian(5000, 60, block_size=3).to_dense()
    assert np.abs(A).sum(axis=0).mean() == pytest.approx(1, abs=0.01)
    assert stats.kstest(A[A != 0] * 20 / np.sqrt(np.pi / 2), "norm").pvalue > SIGNIFICANCE


@pytest.mark.parametrize(
    ("kind", "scale", "law"), [(gs.Gaussian, 20, "norm"), (gs.Cauchy, 1, "cauchy")]
)
def test_continuous_entries(kind, scale, law):
    assert stats.kstest(kind(1000, 400).to_dense().ravel() * scale, law).pvalue > SIGNIFICANCE


def test_achlioptas_entries():
    values, counts = np.unique(gs.Achlioptas(1000, 300).to_dense(), return_counts=True)
    np.testing.assert_allclose(values, [-0.1, 0, 0.1])
    assert stats.chisquare(counts, np.array([1, 4, 1]) * 50_000).pvalue > SIGNIFICANCE


def test_weights_follow_the_exact_quantiles_into_both_tails():
    sizes = np.geomspace(1, 2**31, 20_000).astype(np.uint64)
    words = np.concatenate([sizes, 2**32 - sizes]) & ~np.uint64(3)
    tail = np.minimum(words | 1, 0xFFFFFF00).astype(np.float32).astype(float) / 2**32
    np.testing.assert_allclose(weight(Weights.GAUSSIAN, words), -special.ndtri(tail / 2), 1e-5)
    angle = (words | 3).astype(np.float32).astype(float) / 2**32 * np.pi / 4
    np.testing.assert_allclose(weight(Weights.CAUCHY, words), np.tan(angle), 1e-5)


def test_hadamard_samples_are_uniform():
    rows = gs.HashedHadamard(16, 16_000, bucket_size=1, flip_signs=False).to_dense()
    _, counts = np.unique(np.sign(rows), axis=0, return_counts=True)
    assert len(counts) == 32  # Each of 16 rows, with either sign.
    assert stats.chisquare(counts).pvalue > SIGNIFICANCE
