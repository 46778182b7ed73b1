"""How often the columns of a sparse sketch collide enough to spoil a row with few nonzeros.

Such rows are the hard ones: no sum over many features evens their luck out. All chances are
logarithms, and all sizes are at most 2**24.
"""

import functools
import math

import numpy as np

from gpusketch.analysis.tails import log_beta_tail
from gpusketch.analysis.tolerance import Band
from gpusketch.arrays import Array


def log_one_hot(m: int, d: int, band: Band) -> float:
    """That the difference of two one-hot rows leaves the band, under `SparseSign`.

    Their columns meet in a hypergeometric number of rows, and each moves the ratio by ±1 / d.
    """
    from scipy.special import logsumexp

    meetings = np.arange(max(0, 2 * d - m), d + 1)
    if d > 4096:  # Further out the chances are below exp(-1000).
        meetings = meetings[abs(meetings - d * d / m) < 50 * d / math.sqrt(m) + 2000]
    log_pmf, sides = _log_hypergeometric(meetings, m, d, d), []
    for tolerance in (band.below, band.above):
        alike = (meetings + _first_beyond(min(tolerance, 2) * d) + 1) // 2
        possible = alike <= meetings
        tails = log_beta_tail(alike[possible], (meetings - alike + 1)[possible], 0.5)
        sides.append(log_pmf[possible] + tails)
    return float(logsumexp([-math.inf, *np.concatenate(sides)]))


def log_few_hot(m: int, d: int, hot: int, band: Band) -> float:
    """That a row of ``hot`` entries ±1 leaves the band, if each falls once in each of d segments.

    This is the law of `ShiftedSign` for entries in different blocks.
    """
    law = _segment_law(hot, m // d)
    values = np.flatnonzero(law)
    law, values = law[values], (values - hot) // 2
    low, high = (_first_beyond(min(side, hot) * d * hot / 2) for side in (band.below, band.above))
    return float(
        np.logaddexp(_log_sum_tail(law, -values, d, low), _log_sum_tail(law, values, d, high))
    )


def log_overlap(m: int, first: int, second: int, most: float) -> float:
    """That random sets of these sizes share more than ``most`` of m rows; a close upper bound."""
    shared = _first_beyond(min(most, m))
    if shared > min(first, second):
        return -math.inf
    if shared <= first * second / m:
        return 0.0
    decay = (first - shared) * (second - shared) / (shared + 1) / (m - first - second + shared + 1)
    return float(_log_hypergeometric(np.array(shared), m, first, second)) - math.log1p(-decay)


def _first_beyond(edge: float) -> int:
    return math.floor(edge + 1e-9) + 1


def _log_hypergeometric(shared: Array, m: int, first: int, second: int) -> Array:
    from scipy.special import gammaln

    def log_choices(n: int, k: Array | int) -> Array:
        return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))

    ways = log_choices(first, shared) + log_choices(m - first, second - shared)
    return np.asarray(ways - log_choices(m, second))


def _segment_law(hot: int, length: int) -> Array:
    """The law of the sum of squares after ``hot`` random signs are added at random places."""
    used = np.arange(1, hot + 1)
    placings = np.cumprod(np.maximum(length - used + 1, 0) / length) * float(length) ** (used - hot)
    return placings @ _groupings(hot)


@functools.cache
def _groupings(hot: int) -> Array:
    """Entry (r - 1, q): the splits of the signs into r groups, times the chance of squares q."""
    ways = np.zeros((hot + 1, hot + 1, hot * hot + 1))  # Signs, groups, sum of squares.
    ways[0, 0, 0] = 1
    for count in range(1, hot + 1):
        for size in range(1, count + 1):  # Of the group that holds the last sign.
            for plus in range(size + 1):
                square = (2 * plus - size) ** 2
                weight = math.comb(count - 1, size - 1) * math.comb(size, plus) / 2**size
                ways[count, 1:, square:] += (
                    weight * ways[count - size, :-1, : hot * hot + 1 - square]
                )
    return ways[hot, 1:]


def _log_sum_tail(law: Array, values: Array, count: int, edge: int) -> float:
    """That ``count`` independent integers of mean zero sum to ``edge`` or more.

    The law is tilted until the sum centres on the edge, where an FFT has all its digits.
    """
    from scipy.optimize import brentq
    from scipy.special import logsumexp, softmax

    if edge > count * int(values.max()):
        return -math.inf
    logs = np.log(law)
    tilt = brentq(lambda t: count * softmax(logs + t * values) @ values - (edge - 0.5), 0, 200)
    tilted = softmax(logs + tilt * values)
    deviation = math.sqrt(count * tilted @ (values - tilted @ values) ** 2)
    length = 1 << int(24 * deviation + 16 * np.ptp(values)).bit_length()
    wrapped = np.bincount(values % length, tilted, length)
    sums, beyond = np.fft.irfft(np.fft.rfft(wrapped) ** count), np.arange(length // 2)
    rest = max(1e-12, sums[(edge + beyond) % length] @ np.exp(-tilt * beyond))
    return float(count * logsumexp(logs + tilt * values) - tilt * edge + math.log(rest))
