"""The methods that are told the sparsity."""

import itertools

import numpy as np
import pytest
from sklearn.linear_model import orthogonal_mp

import gpusketch as gs
from gpusketch.recovery.greedy import omp, romp
from tests.recovery.helpers import GREEDY, gaussian, sparse_signals, with_noise

A = gaussian((60, 150))
A /= np.linalg.norm(A, axis=0)
X = sparse_signals(4, 150, 4)


@pytest.mark.parametrize("keeps_basis", [True, False])
def test_omp_agrees_with_scikit_learn_where_nothing_fits(monkeypatch, keeps_basis):
    if not keeps_basis:
        monkeypatch.setattr(omp, "MAX_BASIS_ENTRIES", 0)
    Y = gaussian((5, 60), 2)
    result = gs.recover(A, Y, "omp", 12)
    np.testing.assert_allclose(result.x, orthogonal_mp(A, Y.T, n_nonzero_coefs=12).T, atol=1e-10)


def test_omp_stops_on_the_noise_where_scikit_learn_does():
    matrix = gaussian((150, 200))
    matrix /= np.linalg.norm(matrix, axis=0)
    Y, levels = gaussian((2, 150), 2), [10.0, 1.0]
    result = gs.recover(matrix, Y, "omp", noise=levels)
    expected = [orthogonal_mp(matrix, y, tol=level**2) for y, level in zip(Y, levels, strict=True)]
    assert np.count_nonzero(expected[0]) < 64 < np.count_nonzero(expected[1])
    assert result.converged.all()
    np.testing.assert_allclose(result.x, expected, atol=1e-10)


def test_a_fixed_step_is_grades():
    y, x = A @ X[0], np.zeros(150)
    for _ in range(3):
        x = x + 0.75 * A.T @ (y - A @ x)
        x[np.argsort(abs(x))[:-4]] = 0
    np.testing.assert_allclose(gs.recover(A, y, "iht", 4, step=0.75, max_iterations=3).x, x)
    np.testing.assert_allclose(gs.recover(A, y, "iht", 4, step=0.75).x, X[0], atol=1e-13)


def test_too_long_a_step_is_reported():
    result = gs.recover(A, X @ A.T, "iht", 4, step=5)
    assert not result.converged.any()
    assert "lower step" in result.message
    assert np.isfinite(result.x).all()


def test_romp_takes_the_strongest_comparable_set():
    matches = np.exp(gaussian((20, 9)))
    for row, chosen in zip(matches, romp.comparable(matches, 6), strict=True):
        best = np.sort(row)[-6:]
        sets = (np.array(s) for size in range(1, 7) for s in itertools.combinations(best, size))
        most = max((s**2).sum() for s in sets if s.max() <= 2 * s.min())
        assert (row[chosen] ** 2).sum() == pytest.approx(most)


@pytest.mark.parametrize("method", GREEDY)
class TestEveryMethod:
    def test_columns_of_any_norm(self, either_path, method):
        sizes = np.logspace(-6, 6, 150)
        matrix = np.hstack([A * sizes, np.zeros((60, 3))])
        result = gs.recover(either_path(matrix), X @ A.T, method, 4)
        assert result.converged.all()
        np.testing.assert_allclose(result.x[:, :150] * sizes, X, atol=1e-11)
        assert not result.x[:, 150:].any()

    def test_noise_gives_the_fit_on_the_true_support(self, method):
        signals = np.sign(X)
        Y, levels = with_noise(signals @ A.T, 0.01)
        result = gs.recover(A, Y, method, 4, levels)
        assert result.converged.all()
        for x, y, support in zip(result.x, Y, signals != 0, strict=True):
            np.testing.assert_allclose(x[support], np.linalg.lstsq(A[:, support], y)[0])
            assert not x[~support].any()

    def test_noise_alone_finds_the_sparsity(self, method):
        signals = np.sign([sparse_signals(1, 150, k, seed=k)[0] for k in (1, 5, 7)])
        Y, levels = with_noise(signals @ A.T, 0.01)
        result = gs.recover(A, Y, method, noise=levels)
        assert result.converged.all()
        np.testing.assert_array_equal(np.sign(result.x), signals)
        hurried = gs.recover(A, Y[2], method, noise=levels[2], max_iterations=1)
        assert (hurried.converged, hurried.iterations) == (False, 1)

    def test_too_low_a_sparsity_is_reported(self, method):
        Y = X @ A.T
        result = gs.recover(A, Y, method, 2)
        assert not result.converged.any()
        assert "raise sparsity" in result.message
        assert (np.count_nonzero(result.x, axis=1) == 2).all()
        np.testing.assert_allclose(result.residual, np.linalg.norm(result.x @ A.T - Y, axis=1))

    def test_a_generous_sparsity_does_no_harm(self, method):
        np.testing.assert_allclose(gs.recover(A, X @ A.T, method, 10).x, X, atol=1e-11)

    def test_nonnegative(self, method):
        result = gs.recover(A, np.vstack([abs(X), -abs(X)]) @ A.T, method, 4, nonnegative=True)
        assert result.converged.tolist() == [True] * 4 + [False] * 4
        assert result.x.min() >= 0
        np.testing.assert_allclose(result.x[:4], abs(X), atol=1e-12)

    def test_repeated_columns(self, either_path, method):
        matrix = np.hstack([A, A[:, X[0] != 0][:, :1]])
        result = gs.recover(either_path(matrix), A @ X[0], method, 6)
        assert result.converged
        assert abs(result.x).sum() == pytest.approx(abs(X[0]).sum())

    def test_the_sparsity_may_equal_the_size(self, method):
        result = gs.recover(np.diag([1.0, 2, 4]), [1, 1, 1], method, 3)
        np.testing.assert_allclose(result.x, [1, 0.5, 0.25])
