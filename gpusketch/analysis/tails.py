"""Tail probabilities, in logarithms so that nothing underflows, and the sizes they imply."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch import _checks
from gpusketch.arrays import Array

_SMALLEST_TOLERANCE = 1e-100


def min_components(n_samples: int, eps: float, failure: float = 0.01) -> int:
    """The smallest m at which a `Gaussian` sketch provably keeps all squared distances.

    This is the smallest m with ``N (N - 1) / 2 · P(|χ²ₘ / m - 1| > eps) ≤ failure``, from the
    exact tail. For other kinds of sketch, or to bound the distances themselves, use `plan`.

    Parameters
    ----------
    n_samples : int
        N, the number of rows.
    eps : float
        In (0, 1). *Squared* distances stay within a factor of 1 ± eps, so distances stay
        within about 1 ± eps / 2.
    failure : float
        In (0, 1): the accepted chance that any pair does not.

    Examples
    --------
    >>> min_components(1000, 0.5)
    316
    """
    n_samples = checked_count("n_samples", n_samples, 1)
    eps, failure = checked_tolerance("eps", eps), checked_fraction("failure", failure)
    if n_samples == 1:
        return 1
    return gaussian_size(eps, eps, math.log(failure) - log_pairs(n_samples))


def gaussian_size(below: float, above: float, log_chance: float) -> int:
    """The smallest m at which χ²ₘ / m leaves [1 - below, 1 + above] with at most this chance."""
    return smallest(
        lambda m: _log_sum(_log_chi2_tail(m, -below), _log_chi2_tail(m, above)) <= log_chance
    )


def subgaussian_size(below: float, above: float, log_chance: float) -> int:
    """As `gaussian_size`, by Chernoff's bound, for entries whose moments are at most normal.

    For a unit x and an output q, E exp(t q²) is at most that of a normal q, and
    E exp(-t q²) ≤ 1 - t + 3t²/2 because E q⁴ ≤ 3.
    """
    upper_rate = _excess(math.log1p(above)) / 2
    t = 2 * below / (2 + below + math.sqrt((2 + below) ** 2 + 6 * below * (1 - below)))
    lower_rate = t * below - 1.5 * t * t + _excess(math.log1p(1.5 * t * t - t))
    return smallest(lambda m: _log_sum(-m * upper_rate, -m * lower_rate) <= log_chance)


def log_beta_tail(a: Any, b: Any, x: float) -> Array:
    """log P(Beta(a, b) ≤ x), by Chernoff's bound where it underflows. Also a binomial's tail."""
    from scipy.special import betainc, rel_entr

    tail = betainc(a, b, x)
    bound = -rel_entr(a, (a + b) * x) - rel_entr(b, (a + b) * (1 - x))
    logs = np.log(np.maximum(tail, 1e-300))
    return np.asarray(np.where(tail > 1e-300, logs, np.minimum(bound, -690)))


def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


def _log_chi2_tail(m: int, deviation: float) -> float:
    """log P(χ²ₘ / m lies beyond 1 + deviation, on the side away from 1).

    SciPy's incomplete gamma function underflows here, and loses its digits at large m. So this
    integrates the density of u = log(χ²ₘ / m), which is proportional to exp(-a (eᵘ - 1 - u)).
    """
    from scipy.integrate import quad

    a, edge = m / 2, math.log1p(deviation)
    step = math.copysign(1 / (a * abs(deviation) + math.sqrt(a)), deviation)

    def relative_density(t: float) -> float:
        u = min(step * t, 100.0)
        return math.exp(-a * (deviation * u + (1 + deviation) * _excess(u)))

    area = quad(relative_density, 0, math.inf, epsabs=0, epsrel=1e-12)[0]
    if a < 100:
        log_peak = a * math.log(a) - a - math.lgamma(a)
    else:  # Stirling's series, where the line above would cancel.
        log_peak = math.log(a / math.tau) / 2 - (1 - 1 / (30 * a) / a) / (12 * a)
    return log_peak - a * _excess(edge) + math.log(area * abs(step))


def _excess(u: float) -> float:
    """eᵘ - 1 - u, without cancellation."""
    if abs(u) > 0.02:
        return math.expm1(u) - u
    total = 1.0
    for order in range(9, 2, -1):
        total = 1 + total * u / order
    return total * u * u / 2


def smallest(is_enough: Callable[[int], bool]) -> int:
    """The smallest positive integer that passes a test which all larger ones pass too."""
    high = 1
    while not is_enough(high):
        high *= 2
    low = high // 2
    while high - low > 1 + (high >> 52):  # Beyond 2**52 the test cannot tell neighbours apart.
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def log_pairs(n_samples: int) -> float:
    return math.log(n_samples * (n_samples - 1) // 2)


def checked_count(name: str, value: object, low: int) -> int:
    """An integer of any size, which may be written as a float such as 1e9."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return _checks.integer(name, value, low)


def checked_fraction(name: str, value: object, high: float = 1) -> float:
    number = _checks.real(name, value)
    if not 0 < number < high:
        nearest = "just above 0, such as 0.01"
        if number > 0:
            nearest = f"just below {high:.3g}, such as {high - 0.01:.2f}"
        raise ValueError(
            f"{name}={number:g} is outside (0, {high:.3g}); the nearest valid value is {nearest}"
        )
    return number


def checked_tolerance(name: str, value: object, high: float = 1) -> float:
    number = checked_fraction(name, value, high)
    if number < _SMALLEST_TOLERANCE:
        raise ValueError(
            f"{name}={number:g} is too small to compute with; "
            f"the nearest valid value is {_SMALLEST_TOLERANCE:g}"
        )
    return number
