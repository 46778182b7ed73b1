"""ℓ1 minimisation against HiGHS and CVXPY."""

import numpy as np
import pytest
import scipy.linalg

import gpusketch as gs
from gpusketch.recovery.l1 import newton, solver
from tests.recovery.helpers import (
    compressible_signals,
    convex_optimum,
    gaussian,
    highs,
    sparse_signals,
    with_noise,
)

M, N = 24, 60
A = gaussian((M, N))
AWKWARD = {
    "scaled columns": A * np.logspace(-3, 3, N),
    "scaled rows": A * np.logspace(-2, 2, M)[:, None],
    "heavy tails": np.random.default_rng(0).standard_cauchy((M, N)),
    "one huge singular value": A + 10,
    "repeated rows": np.vstack([A[:12], A[:12]]),
    "zero and repeated columns": np.hstack([A[:, :40], A[:, :10], np.zeros((M, 10))]),
}


def assert_optimal(result, matrix, Y, levels, p, tolerance=2e-6, **kind):
    assert result.converged.all(), result.message
    residuals = np.linalg.norm(result.x @ matrix.T - Y, p, axis=1)
    sizes = np.linalg.norm(Y, p, axis=1)
    np.testing.assert_allclose(result.residual, residuals, atol=1e-12 * sizes.max())
    assert (residuals <= levels + tolerance * sizes).all()
    best = [convex_optimum(matrix, y, level, p, **kind) for y, level in zip(Y, levels, strict=True)]
    np.testing.assert_allclose(abs(result.x).sum(axis=1), best, rtol=tolerance)


def test_the_nearest_point_of_a_disc(either_path):
    result = gs.recover(either_path(np.eye(2)), [3, 4], noise=1)
    np.testing.assert_allclose(result.x, np.array([3, 4]) - 0.5**0.5, rtol=1e-12)
    assert result.converged
    assert result.residual == pytest.approx(1)


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("name", ["plain", *AWKWARD])
def test_basis_pursuit_agrees_with_highs(name, nonnegative):
    matrix = AWKWARD.get(name, A)
    Y = abs(np.vstack([compressible_signals(2, N), sparse_signals(2, N, 9)])) @ matrix.T
    result = gs.recover(matrix, Y, nonnegative=nonnegative)
    assert result.converged.all(), result.message
    expected = np.array([highs(matrix, y, nonnegative) for y in Y])
    np.testing.assert_allclose(abs(result.x).sum(axis=1), abs(expected).sum(axis=1), rtol=2e-6)
    if "columns" not in name:
        np.testing.assert_allclose(result.x, expected, atol=1e-5)
    assert not nonnegative or result.x.min() >= 0


@pytest.mark.parametrize("kind", [{}, {"nonnegative": True}, {"is_complex": True}], ids=str)
@pytest.mark.parametrize("p", [1, 1.1, 1.5, 2, 4, np.inf])
def test_every_norm_agrees_with_cvxpy(p, kind):
    is_complex, nonnegative = "is_complex" in kind, "nonnegative" in kind
    matrix = gaussian((M, N), 0, is_complex)
    X = np.vstack([compressible_signals(1, N, 1, is_complex), sparse_signals(1, N, 3)])
    Y, levels = with_noise((abs(X) if nonnegative else X) @ matrix.T, 0.03, p)
    result = gs.recover(matrix, Y, noise=levels, noise_norm=p, nonnegative=nonnegative)
    assert_optimal(result, matrix, Y, levels, p, **kind)


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("name", AWKWARD)
def test_noise_with_awkward_matrices(name, p):
    Y, levels = with_noise(compressible_signals(1, N) @ AWKWARD[name].T, 0.01, p)
    result = gs.recover(AWKWARD[name], Y, noise=levels, noise_norm=p)
    assert_optimal(result, AWKWARD[name], Y, levels, p)


@pytest.mark.parametrize(("p", "share"), [(2, 0), (1, 0.05), (2, 0.05), (3, 0.2), (np.inf, 0.05)])
def test_without_the_matrix(matrix_free, p, share):
    matrix = AWKWARD["one huge singular value"]
    Y, levels = with_noise(compressible_signals(1, N) @ A.T, share, p)
    result = gs.recover(matrix_free(matrix), Y, noise=levels, noise_norm=p)
    assert_optimal(result, matrix, Y, levels, p, tolerance=3e-4)


@pytest.mark.parametrize(("real", "share"), [(False, 0), (True, 0.05)])
def test_complex_measurements(real, share):
    matrix = gaussian((12, N), 0, is_complex=True)
    Y, levels = with_noise(compressible_signals(2, N) @ matrix.T, share, 1)
    result = gs.recover(matrix, Y, noise=levels, noise_norm=1, real=real)
    assert result.x.dtype == (float if real else complex)
    assert_optimal(result, matrix, Y, levels, 1, is_complex=not real)


def test_entries_of_very_different_size_come_back(either_path):
    matrix, x = gaussian((60, 150)), np.zeros(150)
    x[[3, 50, 70, 90, 140]] = [1, -1e-2, 1e-5, -1e-8, 1e-10]
    result = gs.recover(either_path(matrix), matrix @ x)
    np.testing.assert_allclose(result.x, x, atol=1e-14)
    assert result.iterations <= 80


@pytest.mark.parametrize("share", [1e-7, 1e-5, 1e-3])
def test_undeclared_noise_does_not_stall_the_solver(share):
    matrix = gaussian((60, 150))
    Y, _ = with_noise(sparse_signals(2, 150, 5) @ matrix.T, share)
    assert_optimal(gs.recover(matrix, Y), matrix, Y, np.zeros(2), 2)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_an_inconsistent_system_is_reported(either_path, noise):
    matrix = AWKWARD["repeated rows"]
    Y = sparse_signals(2, N, 2) @ matrix.T
    Y[1, 0] += 1
    result = gs.recover(either_path(matrix), Y, noise=noise)
    assert result.converged.tolist() == [True, False]
    assert result.residual[1] >= 0.5**0.5 - 1e-9
    assert "Row 1: no signal" in result.message
    assert result.iterations[1] < 2000


def test_negative_data_have_no_nonnegative_solution(either_path):
    result = gs.recover(either_path(abs(A)), -np.ones(M), nonnegative=True)
    assert not result.converged
    assert "no signal" in result.message


def test_more_equations_than_unknowns(either_path):
    X = gaussian((2, M))
    result = gs.recover(either_path(A.T), X @ A)
    assert result.converged.all()
    np.testing.assert_allclose(result.x, X, atol=1e-4)


def test_a_matrix_too_ill_conditioned_to_square():
    x = sparse_signals(1, N, 3)[0]
    matrix = scipy.linalg.qr(gaussian((M, M), 3))[0] * np.logspace(0, -9, M) @ A
    np.testing.assert_allclose(gs.recover(matrix, matrix @ x).x, x, atol=1e-5)


@pytest.mark.parametrize("shape", [(N,), (2, N)])
@pytest.mark.parametrize("share", [0, 0.05])
def test_weights_are_columns_rescaled(either_path, shape, share):
    weights = np.exp(gaussian(shape, 4))
    Y, levels = with_noise(compressible_signals(2, N) @ A.T, share)
    result = gs.recover(either_path(A), Y, noise=levels, weights=weights, tolerance=1e-5)
    assert result.converged.all()
    for x, y, level, w in zip(result.x, Y, levels, np.broadcast_to(weights, (2, N)), strict=True):
        assert w @ abs(x) == pytest.approx(convex_optimum(A / w, y, level, 2), rel=3e-5)


def test_small_weights_on_known_entries_save_measurements():
    x = sparse_signals(1, N, 16)[0]
    assert abs(gs.recover(A, A @ x).x - x).max() > 0.1
    found = gs.recover(A, A @ x, weights=np.where(x != 0, 1e-3, 1))
    assert found.converged
    np.testing.assert_allclose(found.x, x, atol=1e-10)


@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.parametrize("kind", [{}, {"nonnegative": True}, {"is_complex": True}], ids=str)
def test_a_random_matrix_is_not_factored(monkeypatch, kind, share):
    monkeypatch.setattr(solver, "Whitening", None)
    monkeypatch.setattr(solver, "exact_metric", None)
    is_complex, nonnegative = "is_complex" in kind, "nonnegative" in kind
    matrix, X = gaussian((64, 256), 0, is_complex), sparse_signals(1, 256, 5, 1, is_complex)
    Y, levels = with_noise((abs(X) if nonnegative else X) @ matrix.T, share)
    result = gs.recover(matrix, Y, noise=levels, nonnegative=nonnegative)
    assert_optimal(result, matrix, Y, levels, 2, **kind)
    assert result.iterations <= 80


def test_whether_to_factor_depends_on_the_batch(monkeypatch):
    factored, factor = [], solver.Whitening
    monkeypatch.setattr(solver, "Whitening", lambda *given: factored.append(1) or factor(*given))
    sketch, X = gs.SparseBinary(1024, 600), sparse_signals(12, 1024, 20)
    for n_rows, count in [(1, 0), (12, 1)]:
        result = gs.recover(sketch, sketch.apply(X[:n_rows]))
        np.testing.assert_allclose(result.x, X[:n_rows], atol=1e-12)
        assert len(factored) == count


def test_the_iteration_limit_is_reported():
    result = gs.recover(A, A @ compressible_signals(1, N)[0], max_iterations=7)
    assert (result.converged, result.iterations) == (False, 7)
    assert "raise max_iterations" in result.message


def test_an_unreachable_tolerance_is_reported(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 50)
    y = A @ compressible_signals(1, N)[0]
    result = gs.recover(A, y, tolerance=1e-18)
    assert not result.converged
    assert "raise tolerance" in result.message
    np.testing.assert_allclose(result.x, highs(A, y), atol=1e-6)


def test_rows_retire_when_they_finish():
    X = np.vstack([sparse_signals(1, N, 2), compressible_signals(1, N), np.zeros((1, N))])
    easy, hard, empty = gs.recover(A, X @ A.T).iterations
    assert empty == 0 < easy < hard
