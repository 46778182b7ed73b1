import math

import numpy as np
import pytest
from scipy.special import logsumexp, ndtri_exp
from scipy.stats import binom, chi2

import gpusketch as gs
from gpusketch.analysis.tails import subgaussian_size


def test_known_values():
    assert gs.min_components(10**6, 0.1) == gs.min_components(1e6, 0.1) == 12184
    assert gs.min_components(np.int32(1000), 0.5) == 316
    assert gs.min_components(1, 0.1) == 1


@pytest.mark.parametrize("n_samples", [2, 50, 10**9])
@pytest.mark.parametrize("eps", [0.03, 0.4, 0.999])
@pytest.mark.parametrize("failure", [0.1, 1e-9])
def test_is_the_smallest_size_by_scipys_tail(n_samples, eps, failure):
    m = gs.min_components(n_samples, eps, failure) - np.array([0, 1])
    chances = math.comb(n_samples, 2) * (chi2.sf(m * (1 + eps), m) + chi2.cdf(m * (1 - eps), m))
    assert chances[0] <= failure < chances[1]


@pytest.mark.parametrize(("n_samples", "eps"), [(10**300, 0.9), (10**12, 0.01)], ids=["N", "eps"])
def test_where_scipy_underflows_or_drifts(n_samples, eps):
    def log_chance(m):
        """For even m, the tails of χ² are those of a Poisson count."""
        total = []
        for mean, sign in [(m / 2 * (1 + eps), -1), (m / 2 * (1 - eps), 1)]:
            counts = m // 2 + (np.arange(20000) if sign > 0 else -1 - np.arange(min(m // 2, 20000)))
            total += [k * math.log(mean) - mean - math.lgamma(k + 1) for k in counts]
        return logsumexp(total) + math.log(math.comb(n_samples, 2))

    m = gs.min_components(n_samples, eps)
    assert log_chance(m + m % 2) <= math.log(0.01) < log_chance(m + m % 2 - 2)


@pytest.mark.parametrize("eps", [1e-6, 1e-12, 1e-40])
def test_tiny_eps_reaches_the_normal_limit(eps):
    z = ndtri_exp(math.log(0.01 / 2 / math.comb(10**9, 2)))
    assert gs.min_components(10**9, eps) == pytest.approx(2 * (z / eps) ** 2, rel=1e-9)


@pytest.mark.parametrize("eps", [0.05, 0.5, 0.95])
def test_the_subgaussian_size_covers_exact_tails_and_is_not_wasteful(eps):
    m = subgaussian_size(eps, eps, math.log(1e-6))
    # One column of an Achlioptas matrix has a binomial squared norm.
    assert binom.sf(m * (1 + eps) / 3, m, 1 / 3) + binom.cdf(m * (1 - eps) / 3, m, 1 / 3) < 1e-6
    assert gs.min_components(2, eps, 1e-6) <= m <= 2 * math.log(2e6) / (eps**2 / 2 - eps**3 / 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((10, 0), r"eps=0 is outside \(0, 1\); the nearest valid value is just above 0"),
        ((10, 1), r"eps=1 is outside \(0, 1\); the nearest valid value is just below 1"),
        ((10, math.nan), "eps must be finite"),
        ((10, 1e-300), "nearest valid value is 1e-100"),
        ((10, 0.1, 2), "failure=2 is outside"),
        ((0, 0.1), "n_samples=0"),
        ((2.5, 0.1), "n_samples must be an integer"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gs.min_components(*arguments)
