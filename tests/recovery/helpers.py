"""Test problems, and independent solvers for them."""

import numpy as np
from scipy.optimize import linprog

GREEDY = ("iht", "htp", "cosamp", "omp", "stomp", "romp")
METHODS = ("basis-pursuit", *GREEDY)


def gaussian(shape, seed=0, is_complex=False):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def sparse_signals(n_rows, n, k, seed=1, is_complex=False):
    values = gaussian((n_rows, n), seed, is_complex) * (np.arange(n) < k)
    return np.random.default_rng(seed).permuted(values, axis=1)


def compressible_signals(n_rows, n, seed=1, is_complex=False):
    values = gaussian((n_rows, n), seed, is_complex) / np.arange(1, n + 1)
    return np.random.default_rng(seed).permuted(values, axis=1)


def with_noise(Y, share, p=2):
    """Noisy rows, and the ℓp norm of each row's noise, which is ``share`` of the row's."""
    errors = gaussian(Y.shape, 5, np.iscomplexobj(Y))
    levels = share * np.linalg.norm(Y, p, axis=1)
    return Y + errors * (levels / np.linalg.norm(errors, p, axis=1))[:, None], levels


def method_options(method, k):
    return {"method": method, "sparsity": None if method == "basis-pursuit" else k}


def highs(A, y, nonnegative=False):
    """Basis pursuit as a linear program."""
    columns = A if nonnegative else np.hstack([A, -A])
    parts = linprog(np.ones(columns.shape[1]), A_eq=columns, b_eq=y, method="highs").x
    return parts if nonnegative else parts[: A.shape[1]] - parts[A.shape[1] :]


def convex_optimum(A, y, noise, p, nonnegative=False, is_complex=False):
    import cvxpy as cp

    x = cp.Variable(A.shape[1], complex=is_complex, nonneg=nonnegative)
    fit = cp.pnorm(cp.abs(A @ x - y), p) <= noise if noise else A @ x == y
    return cp.Problem(cp.Minimize(cp.sum(cp.abs(x))), [fit]).solve(solver=cp.CLARABEL)
