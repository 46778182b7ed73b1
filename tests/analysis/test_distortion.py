import dataclasses
import importlib
import math

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import pdist

import gpusketch as gs
from gpusketch.operators.kinds import KINDS

X = np.random.default_rng(0).normal(size=(25, 60))
SKETCH = gs.SparseSign(60, 30)


def expected_ratios(sketch, X):
    i, j = np.triu_indices(len(X), 1)
    gaps = X[i] - X[j]
    images, p = np.abs(gaps @ sketch.to_dense().T), getattr(sketch, "p", 2)
    if sketch.method == "masked-gaussian":
        return images.sum(axis=1) / gs.block_norm(gaps, sketch.block_size)
    if sketch.method == "cauchy":
        return np.median(images, axis=1) / np.abs(gaps).sum(axis=1)
    return np.linalg.norm(images, p, axis=1) / np.linalg.norm(gaps, p, axis=1)


def assert_reports(report, expected):
    np.testing.assert_allclose(np.sort(report.ratios), np.sort(expected), rtol=1e-8)
    summary = report.min, report.median, report.max
    np.testing.assert_allclose(summary, np.quantile(expected, [0, 0.5, 1]), rtol=1e-8)


@pytest.fixture
def small_blocks(monkeypatch):
    module = importlib.import_module("gpusketch.analysis.distortion")
    monkeypatch.setattr(module, "_BLOCK_ENTRIES", 60 * 8)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    "sketch", [*(kind(60, 30) for kind in KINDS.values()), gs.SparseBinary(60, 30, p=3)], ids=repr
)
@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.coo_array])
def test_all_pairs_in_the_sketchs_own_norm(sketch, container):
    data = X * (X > 0)
    report = gs.distortion(sketch, container(data))
    assert_reports(report, expected_ratios(sketch, data))
    assert (report.is_exhaustive, report.n_pairs, report.n_duplicates) == (True, 300, 0)


def test_another_norm_and_complex_rows():
    report = gs.distortion(SKETCH, X, norm=1)
    assert_reports(report, pdist(SKETCH.apply(X), "cityblock") / pdist(X, "cityblock"))
    assert report.norms == ("l1", "l1")
    Z = X + 1j * X[::-1] ** 2
    for data in (Z, scipy.sparse.csr_array(Z)):
        assert_reports(gs.distortion(SKETCH, data), expected_ratios(SKETCH, Z))


@pytest.mark.parametrize("sketch", [SKETCH, gs.HashedFourier(60, 9), gs.Cauchy(60, 9)], ids=repr)
@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_that_differ_in_the_last_bit(sketch, container, dtype):
    data = (X[:6] + 1e4).astype(dtype)
    twins = data.copy()
    twins[:, 7] = np.nextafter(twins[:, 7], np.inf)
    data = np.vstack([data, twins, -data])
    assert_reports(
        gs.distortion(sketch, container(data)), expected_ratios(sketch, data.astype(float))
    )


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scale_does_not_matter(scale):
    assert_reports(gs.distortion(SKETCH, X * scale), expected_ratios(SKETCH, X))


def test_duplicates_are_counted_and_left_out():
    report = gs.distortion(SKETCH, X[[0, 1, 0, 0]])
    assert (report.n_pairs, report.n_duplicates) == (3, 3)
    assert_reports(report, expected_ratios(SKETCH, X[:2]).repeat(3))
    with pytest.raises(ValueError, match="equal rows"):
        gs.distortion(SKETCH, scipy.sparse.csr_array((3, 60)))
    assert gs.certify(SKETCH, X[[0, 0]], 0.1).draws == 1


def test_sparse_rows_are_never_densified():
    sketch, columns = gs.SparseSign(2**39, 30), np.arange(60) << 33
    wide = scipy.sparse.csr_array(
        (X.ravel(), np.tile(columns, 25), np.arange(26) * 60), (25, 2**39)
    )
    assert_reports(gs.distortion(sketch, wide), pdist(X @ sketch.columns(columns).T) / pdist(X))
    assert gs.distortion(gs.MaskedGaussian(2**39, 32), wide).n_pairs == 300


@pytest.mark.parametrize("max_pairs", [1, 10, 5000, 44849])
def test_a_sample_is_seeded_bounded_and_drawn_from_the_true_ratios(max_pairs):
    data = np.random.default_rng(1).normal(size=(300, 60))
    everything = np.sort(pdist(SKETCH.apply(data)) / pdist(data))
    first, again, other = (
        gs.distortion(SKETCH, data, max_pairs=max_pairs, seed=seed) for seed in (0, 0, 1)
    )
    assert not first.is_exhaustive
    assert max_pairs / 3 <= first.n_pairs <= max_pairs
    assert first.median == again.median != other.median
    nearest = everything[np.searchsorted(everything, first.ratios - 1e-12)]
    np.testing.assert_allclose(first.ratios, nearest, rtol=1e-11)


def test_device_arrays(cupy):
    assert_reports(gs.distortion(SKETCH, cupy.asarray(X)), expected_ratios(SKETCH, X))


def test_tensors():
    tensor = pytest.importorskip("torch").from_numpy(X).bfloat16()
    assert_reports(gs.distortion(SKETCH, tensor), expected_ratios(SKETCH, tensor.double().numpy()))


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("tolerance", "power"), [({"eps": 0.45}, 2), ({"within": 0.23}, 1)])
def test_certify_returns_the_first_seed_that_passes(tolerance, power):
    start = gs.Gaussian(60, 60, seed=2**64 - 1)
    certificate = gs.certify(start, X, **tolerance, max_draws=100)
    draws = [dataclasses.replace(start, seed=(s - 1) % 2**64) for s in range(certificate.draws)]
    errors = [np.abs(expected_ratios(draw, X) ** power - 1).max() for draw in draws]
    assert errors[-1] <= next(iter(tolerance.values())) < min(errors[:-1])
    assert certificate.sketch == draws[-1]
    assert certificate.max == pytest.approx(expected_ratios(draws[-1], X).max())


def test_certify_and_plan_mean_the_same_by_eps():
    for goal, options in [("l2", {}), ("block-norm", {"block_size": 1}), ("l1", {})]:
        plan = gs.plan(goal, n_features=60, n_samples=25, eps=0.5, **options)
        assert gs.certify(plan.sketch, X, 0.5) == gs.certify(plan, X)


def test_certify_gives_up_with_the_numbers():
    with pytest.raises(RuntimeError, match=r"none of 3 draws with 30 components.*0.9 and 1.1"):
        gs.certify(SKETCH, X, within=0.1, max_draws=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gs.distortion(X, SKETCH), "must be a Sketch"),
        (lambda: gs.distortion(SKETCH, X[0]), "two rows or more"),
        (lambda: gs.distortion(SKETCH, X[:, 1:]), "59 features, but n_features is 60"),
        (lambda: gs.distortion(SKETCH, np.insert(X, 4, math.inf, 0)), "row 4 of X holds NaN"),
        (lambda: gs.distortion(SKETCH, X, norm=0.5), "norm=0.5"),
        (lambda: gs.certify(SKETCH, X), "give one of eps"),
        (lambda: gs.certify(SKETCH, X, 1.0), "eps=1 is outside"),
        (lambda: gs.certify(gs.plan(n_features=60, n_samples=9, eps=0.5), X, 0.5), "own bounds"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
