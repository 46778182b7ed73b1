"""On ill-conditioned matrices a row is right, or it says that it did not converge."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import gpusketch as gs
from gpusketch.recovery.l1 import solver
from tests.recovery.helpers import METHODS, gaussian, method_options, sparse_signals

M, N = 32, 64


def blur(width, n=256):
    t = np.arange(n)
    return np.exp(-((t[::2, None] - t) ** 2) / (2 * width**2))


def spikes(places, values):
    x = np.zeros(256)
    x[places] = values
    return x


def rotated(rng, decades):
    turn = np.linalg.qr(rng.standard_normal((M, M)))[0]
    return turn * np.logspace(0, -decades, M) @ np.linalg.qr(rng.standard_normal((N, M)))[0].T


FAMILIES = {
    "blur": lambda rng, hardness: blur(hardness / 2, N),
    "cosines": lambda rng, hardness: np.cos(rng.random((M, 1)) * np.arange(N) * 6 / hardness),
    "rotated": rotated,
    "repeated columns": lambda rng, hardness: rotated(rng, hardness)[:, np.arange(N) % 50],
}


def assert_agrees_with_highs(A, y, found, nonnegative, rounding):
    """HiGHS may miss y by 1e-7, so its answer is a rival only where it fits to ``rounding``."""
    columns = A if nonnegative else np.hstack([A, -A])
    peer = linprog(np.ones(columns.shape[1]), A_eq=columns, b_eq=y, method="highs")
    if peer.success and np.linalg.norm(columns @ peer.x - y) <= rounding * np.linalg.norm(y):
        price = rounding * np.linalg.norm(y) * np.linalg.norm(peer.eqlin.marginals)
        assert peer.fun * (1 - 2e-5) - 2 * price <= abs(found).sum() <= peer.fun * (1 + 2e-5)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_close_spikes_under_a_wide_blur(nonnegative):
    A, x = blur(6), spikes([30, 36, 120, 125, 220], [1, 2, 1.5, 1, 1])
    result = gs.recover(A, A @ x, nonnegative=nonnegative)
    assert result.converged
    np.testing.assert_allclose(result.x, x, atol=1e-11)


@pytest.mark.parametrize("width", [4, 5])
@pytest.mark.parametrize(("dtype", "error"), [("f4", 1e-6), ("f8", 1e-12)])
def test_rounding_is_no_constraint(width, dtype, error):
    A, x = blur(width), spikes([30, 75, 120, 170, 220], [1, -2, 1.5, 1, -1])
    result = gs.recover(A, (A @ x).astype(dtype))
    assert result.converged
    np.testing.assert_allclose(result.x, x, atol=error)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=6)
@given(st.integers(0, 1000), st.integers(2, 14), st.integers(1, 6), st.booleans())
def test_a_row_is_right_or_says_so(family, dtype, seed, hardness, k, nonnegative):
    A = FAMILIES[family](np.random.default_rng(seed), hardness)
    x = np.sign(sparse_signals(1, N, k, seed)[0]) * np.linspace(1, 2, N)
    x = abs(x) if nonnegative else x
    y, tolerance = A @ x, 1e-5 if dtype == "f4" else 1e-6
    result = gs.recover(A, y.astype(dtype), nonnegative=nonnegative)
    found = result.x.astype(float)
    assert "no signal" not in result.message
    assert np.linalg.norm(A @ found - y) <= np.linalg.norm(y)
    assert abs(found).sum() <= 1.01 * abs(x).sum()
    if result.converged:
        assert np.linalg.norm(A @ found - y) <= 1.1 * tolerance * np.linalg.norm(y)
        assert abs(found).sum() <= (1 + 1.1 * tolerance) * abs(x).sum()
        assert_agrees_with_highs(A, y, found, nonnegative, 2e-7 if dtype == "f4" else 4e-15)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_rows_in_very_different_units_all_count(dtype):
    A, x = gaussian((M, N)) * np.logspace(0, -12, M)[:, None], sparse_signals(1, N, 8)[0]
    result = gs.recover(A, (A @ x).astype(dtype))
    assert result.converged
    np.testing.assert_allclose(result.x, x, atol=1e-5)


def test_a_proof_that_rests_on_rounding_is_refused(monkeypatch):
    """With no singular value dropped and no second try, the solver fits the errors in y."""
    whitening = solver.Whitening
    monkeypatch.setattr(solver, "Whitening", lambda A, atoms, cut: whitening(A, atoms, 1e-13))
    monkeypatch.setattr(solver.BasisPursuit, "_at_rounding", lambda *given: None)
    A, x = blur(4, N), sparse_signals(1, N, 2)[0]
    result = gs.recover(A, (A @ x).astype("f4"))
    assert abs(result.x).sum() > 1.01 * abs(x).sum()
    assert not result.converged


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("p", [2, np.inf])
def test_an_early_estimate_fits_no_worse_than_zero(method, p):
    A, Y = gaussian((64, 100)) + 3, gaussian((4, 64), 1)
    result = gs.recover(A, Y, noise_norm=p, max_iterations=2, **method_options(method, 2))
    residual = np.linalg.norm(result.x @ A.T - Y, p, axis=1)
    assert (residual <= np.linalg.norm(Y, p, axis=1) * (1 + 1e-12)).all()
    np.testing.assert_allclose(result.residual, residual)
