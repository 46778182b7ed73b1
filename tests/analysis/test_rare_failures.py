"""Plans hold where a row has a real chance of vanishing, which no Gaussian tail shows."""

import numpy as np
import pytest
from scipy.linalg import hadamard

import gpusketch as gs


def share_outside(plan, squares):
    low, high = plan.bounds
    return np.mean((squares < low**2) | (squares > high**2))


@pytest.mark.parametrize("bucket_size", [1, 2, 8])
@pytest.mark.parametrize("within", [0.9, 0.99])
def test_few_hot_rows_at_a_wide_tolerance(within, bucket_size):
    request = {"within": within, "method": "hashed-hadamard", "bucket_size": bucket_size}
    plan = gs.plan(n_features=64, n_samples=2, **request)
    m, draws = plan.n_components, 10_000
    # Buckets are independent, so one long sketch holds many draws.
    long = gs.HashedHadamard(64, m * draws, bucket_size=bucket_size)
    columns = long.apply(np.eye(8, 64), backend="reference").reshape(8, draws, m) * draws**0.5
    for hot in (1, 2, 4, 8):
        signs = np.random.default_rng(hot).choice([-1, 1], (hot, draws, 1))
        squares = ((columns[:hot] * signs).sum(axis=0) ** 2).sum(axis=1) / hot
        assert share_outside(plan, squares) <= 0.01


@pytest.mark.parametrize(("n", "failure"), [(8, 0.01), (32, 1e-3), (64, 1e-4), (64, 0.01)])
def test_a_short_comb_under_a_rotation(n, failure):
    plan = gs.plan(n_features=n, n_samples=2, within=0.9, method="rotation", failure=failure)
    rng, rows = np.random.default_rng(0), np.tile(np.arange(n) % (n // 4) == 0, (40_000, 1)) / 2
    for _ in range(3):
        rows = rows * rng.choice([-1, 1], rows.shape) @ hadamard(n) / n**0.5
    m = plan.n_components
    assert share_outside(plan, (rows[:, :m] ** 2).sum(axis=1) * n / m) <= failure


def test_a_rotation_still_reduces_long_rows():
    assert gs.plan(n_features=768, n_samples=10**4, within=0.5, method="rotation").verdict == "ok"
