"""Projection on ℓp balls."""

import numpy as np
import pytest

from gpusketch.recovery import ball
from tests.recovery.helpers import gaussian

EXPONENTS = [1, 1.01, 1.5, 2, 3, 50, np.inf]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("p", EXPONENTS)
def test_the_projection_meets_holders_equality(p, is_complex):
    """u is nearest to v exactly if it lies on the sphere and maximises ⟨v - u, ·⟩ over the ball."""
    v = gaussian((5, 30), 0, is_complex) * (np.arange(30) != 3)
    radius = np.linalg.norm(v, p, axis=1) * [1e-6, 0.1, 0.5, 0.99, 2]
    u = ball.project(v, radius[:, None], p)
    np.testing.assert_allclose(u[-1], v[-1], rtol=1e-15)
    u, rest, radius = u[:-1], (v - u)[:-1], radius[:-1]
    np.testing.assert_allclose(np.linalg.norm(u, p, axis=1), radius, rtol=1e-9)
    q, peak = ball.dual_exponent(p), abs(rest).max(axis=1, keepdims=True)
    most = radius * np.linalg.norm(rest / peak, q, axis=1) * peak[:, 0]
    np.testing.assert_allclose((u.conj() * rest).real.sum(axis=1), most, rtol=1e-9)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("p", EXPONENTS)
def test_the_jacobian_matches_differences(p, is_complex):
    v, change = gaussian((2, 12), 0, is_complex), 1e-6 * gaussian((2, 12), 1, is_complex)
    radius = np.linalg.norm(v, p, axis=1, keepdims=True) * [[0.5], [2]]
    expected = (ball.project(v + change, radius, p) - ball.project(v - change, radius, p)) / 2
    jacobian = ball.jacobian(v, ball.project(v, radius, p), p)
    found = np.einsum("nij,nj->ni", jacobian, change.view(float))
    np.testing.assert_allclose(found, expected.view(float), atol=1e-10)
