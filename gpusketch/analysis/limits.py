"""Sizes below which no real matrix has RIP-p (Allen-Zhu, Gelashvili and Razenshteyn).

A matrix has it if ‖x‖ₚ ≤ ‖Ax‖ₚ ≤ D ‖x‖ₚ, after scaling, for every x with at most k nonzeros.
"""

import math

import numpy as np

from gpusketch.analysis.tails import smallest

_ROUNDING = 1e-9  # Doubt goes to the request.


def fewest_rows(n: int, k: int, p: float, distortion: float) -> int:
    """The inequalities that prove Theorem 4.1, before their constants are dropped."""
    if p in (1, 2):
        return k  # Any k columns are independent.
    log_d, power = math.log(distortion), 2 / p - 1
    # Lemma 4.3: past the k largest of a row, entries are at most D k^(1/p - 1).
    log_small = (2 - p) * (log_d + (1 / p - 1) * math.log(k))

    def is_possible(m: int) -> bool:
        """Compares two bounds on the mean squared length of a column."""
        log_squares = power * math.log(k / m)  # Lemma 4.4.
        if p < 2:
            # The k largest of each row, by Σ j^(2/p - 2) ≤ k^power / power; then the rest.
            log_large = 2 * log_d + math.log(m / n / power) + power * math.log(k)
            return bool(log_squares <= np.logaddexp(log_large, p * log_d + log_small) + _ROUNDING)
        # At least n - km columns hold small entries alone, and Lemma 4.2 gives each its mass.
        if k * m >= n:
            return True
        return math.log((n - k * m) / n) + log_small <= 2 * log_d + log_squares + _ROUNDING

    return max(k, smallest(is_possible))


def fewest_nonzeros(k: int, p: float, distortion: float) -> int:
    """Theorem 5.1: the column sparsity of a matrix with at most n / k rows."""
    return max(1, math.ceil(math.exp((p - 1) * math.log(k) - p * math.log(distortion) - _ROUNDING)))
