"""Sizes that keep ℓ2 norms: of the differences of given rows, and of all vectors of a set."""

import math
from typing import NamedTuple

import numpy as np

from gpusketch.analysis import collisions
from gpusketch.analysis.sizes import CALIBRATED, MARGINS, Size
from gpusketch.analysis.tails import gaussian_size, log_beta_tail, smallest, subgaussian_size
from gpusketch.analysis.tolerance import Band
from gpusketch.operators.base import MAX_COMPONENTS

# How fast an output's variance grows with the peak of the transformed row, a bucket entry.
_PEAK_COSTS = {"hashed-hadamard": 0.5, "hashed-fourier": 0.5, "hashed-circulant": 1, "fast-jl": 1.5}
_HOT_COUNTS = (2, 3, 4, 6, 8, 16)

Peaks = list[tuple[int, float]]
"""Hard rows, whose spectrum lies on one frequency in t: each t, and the log chance left to it."""


class Transform(NamedTuple):
    """A kind that transforms a row and sums buckets of the result."""

    method: str
    bucket_size: int
    is_paired: bool

    def with_margin(self, m: float) -> int:
        # A symmetric row has a real spectrum, which leaves half of the paired outputs empty.
        return math.ceil(MARGINS[self.method] * m) * (2 if self.is_paired else 1)


def dense_l2(method: str, band: Band, log_chance: float) -> Size:
    if method == "gaussian":
        m = gaussian_size(band.below, band.above, log_chance)
        return Size(m, True, "the exact chi-squared tail, summed over all pairs")
    m = subgaussian_size(band.below, band.above, log_chance)
    return Size(m, True, "Chernoff's bound for subgaussian entries, summed over all pairs")


def sparse_l2(method: str, band: Band, log_chance: float, nnz: int | None) -> Size:
    m = math.ceil(MARGINS[method] * gaussian_size(band.below, band.above, log_chance))
    # Where rows differ in two features, one collision moves the squared ratio by 1 / d.
    d = min(m, max(8, math.ceil(band.eps * m / 6 + 1 / band.eps)))
    return sparse_size(method, m, d, nnz, band, log_chance, f"the Gaussian size, {CALIBRATED}")


def sparse_size(
    method: str, m: int, d: int, nnz: int | None, band: Band, log_chance: float, basis: str
) -> Size:
    """m and d, raised as far as collisions ask. A caller's ``nnz`` below d gets a note."""
    if nnz is not None and nnz >= d:
        m, d = _past_collisions(method, max(m, nnz), nnz, (1,), band, log_chance)
        return Size(m, False, basis, {"nnz_per_column": d})
    size, d = _past_collisions(method, m, d, (1, 1.1, 1.25, 1.5, 2), band, log_chance)
    if nnz is None:
        return Size(size, False, basis, {"nnz_per_column": d})
    note = (
        f"With nnz_per_column={nnz} this holds only for rows that differ in many features by "
        f"like amounts. Rows that differ in a few need nnz_per_column={d}."
    )
    return Size(m, False, basis, notes=(note,))


def _past_collisions(
    method: str, m: int, d: int, raises: tuple[float, ...], band: Band, log_chance: float
) -> tuple[int, int]:
    """The first m from this one on that keeps few-hot rows, with d times one of ``raises``."""
    while m <= MAX_COMPONENTS:
        for nnz in sorted({min(m, math.ceil(d * factor)) for factor in raises}):
            if method == "sparse-sign":
                if collisions.log_one_hot(m, nnz, band) <= log_chance:
                    return m, nnz
                continue
            size = -(-m // nnz) * nnz  # Segments of one length, for which the law is exact.
            if all(collisions.log_few_hot(size, nnz, t, band) <= log_chance for t in _HOT_COUNTS):
                return size, nnz
        m = math.ceil(1.03 * m)
    return m, d


def lined_up(log_chance: float) -> Peaks:
    """The hard rows have t equal nonzeros, whose random signs may all line up with a wave."""
    peaks = []
    for t in (2**power for power in range(1, 12)):
        log_lined_up = _log_lined_up(t)
        if t > 2 and log_lined_up <= log_chance:
            break
        peaks.append((t, log_chance - log_lined_up))
    return peaks


def transformed_l2(kind: Transform, band: Band, log_chance: float) -> Size:
    m = max(
        (1 + _PEAK_COSTS[kind.method] * (t - 1) / kind.bucket_size)
        * gaussian_size(band.below, band.above, chance)
        for t, chance in lined_up(log_chance)
    )
    # At a wide tolerance so few outputs would do that all of them might be exactly zero.
    for t, chance in [(1, log_chance), *lined_up(log_chance)]:
        m = max(m, chance / _log_zero_output(t, kind.bucket_size))
    basis = f"the Gaussian size scaled for peaked spectra, {CALIBRATED}"
    return Size(kind.with_margin(m), False, basis)


def _log_zero_output(t: int, bucket_size: int) -> float:
    """That a bucket sums to zero, if one entry in t is ±1 and the others are zero.

    This is the mean of the sum's characteristic function; a grid of angles can only raise it.
    """
    entry = 1 - (1 - np.cos(np.arange(1024) * (math.tau / 1024))) / t
    return math.log(max(float(np.mean(entry**bucket_size)), 1e-16))


def rotation_may_line_up(n: int, log_chance: float) -> bool:
    """Whether short rows are too likely to come out of a rotation unmixed.

    If the signs line up in all three rounds, a comb of t teeth has n / t nonzeros, then t, and
    then n / t in one run, which any m < n may cut. The margin is for signs that partly line up.
    """
    teeth = (2**power for power in range(n.bit_length()))
    log_all = max(2 * _log_lined_up(t) + _log_lined_up(n / t) for t in teeth)
    return 0.6 * log_all > log_chance


def _log_lined_up(count: float) -> float:
    """That so many random signs are those of a wave, or their opposites."""
    return math.log(2 * count) - count * math.log(2)


def rotation_l2(n: int, band: Band, peaks: Peaks) -> Size:
    """Under a uniformly random rotation, m of n entries hold a share Beta(m / 2, (n - m) / 2).

    Three rounds leave a peaked row up to three times that variance, so both counts are divided.
    """
    if rotation_may_line_up(n, min(chance for _, chance in peaks)):
        return Size(n, False, "the chance that a rotation leaves a short row unmixed")

    def log_failure(m: int, t: int) -> float:
        worth = 2 * MARGINS["rotation"] * (1 + 2 * min(1, t * m / n))
        kept, dropped = m / worth, (n - m) / worth
        low = log_beta_tail(kept, dropped, (1 - band.below) * m / n)
        if (room := 1 - (1 + band.above) * m / n) <= 0:
            return float(low)
        return float(np.logaddexp(low, log_beta_tail(dropped, kept, room)))

    m = smallest(lambda m: m >= n or all(log_failure(m, t) <= chance for t, chance in peaks))
    return Size(m, False, f"the exact tail of a uniformly random rotation, {CALIBRATED}")


def gaussian_rip(n_features: int, sparsity: int, band: Band, failure: float) -> Size:
    m = _singular_size(sparsity, band, math.log(failure) - _log_supports(n_features, sparsity))
    return Size(m, True, "the tails of Gaussian singular values, summed over all supports")


def subgaussian_rip(n_features: int, sparsity: int, band: Band, failure: float) -> Size:
    """(1 + 2 / r)ᵏ points come within r of every unit vector on a support.

    If their images have lengths in [a, b], all have lengths in [a - r b / (1 - r), b / (1 - r)].
    """
    low, high = (math.expm1(math.log1p(side) / 2) for side in (-band.below, band.above))

    def size(radius: float) -> int:
        under, over = low + radius * (1 + high), high - radius * (1 + high)
        log_points = _log_supports(n_features, sparsity) + sparsity * math.log1p(2 / radius)
        below, above = -under * (2 + under), over * (2 + over)
        return subgaussian_size(below, above, math.log(failure) - log_points)

    m = min(size(share * _gap(band) / (1 + high)) for share in (0.01, 0.03, 0.1))
    return Size(m, True, "Chernoff's bound for subgaussian entries, on a net of every support")


def combs(n_features: int, sparsity: int, failure: float) -> Peaks:
    """RIP covers every choice of signs, so all of about n^(1 + log₂ t) combs of t teeth line up."""
    teeth = (min(2**power, sparsity) for power in range(sparsity.bit_length() + 1))
    return [(t, math.log(failure) - (1 + math.log2(t)) * math.log(n_features)) for t in teeth]


def gaussian_subspace(dimension: int, band: Band, failure: float) -> Size:
    m = _singular_size(dimension, band, math.log(failure))
    return Size(m, True, "the tails of Gaussian singular values")


def sparse_subspace(
    method: str, dimension: int, band: Band, failure: float, nnz: int | None
) -> Size:
    """The hard subspace is spanned by one-hot rows. Its Gram matrix has ±1 / d for each collision.

    If a column has c collisions on average and D > 2c at most, the extreme eigenvalues of such a
    sparse random matrix lie about D / √(D - c) / d from 1.
    """
    from scipy.special import pdtrc

    m = math.ceil(MARGINS["subspace"] * gaussian_subspace(dimension, band, failure).n_components)

    def is_enough(d: int) -> bool:
        mean = dimension * d * (d / m)
        most = smallest(lambda count: bool(dimension * pdtrc(count, mean) <= failure / 4))
        return most <= 2 * mean or most / math.sqrt(most - mean) / d <= 0.85 * band.eps

    d = min(m, max(8, smallest(is_enough)))
    log_chance = math.log(failure / 2) - 2 * math.log(dimension)
    basis = f"the Gaussian size and the collisions of one-hot rows, {CALIBRATED}"
    return sparse_size(method, m, d, nnz, band, log_chance, basis)


def transformed_set(kind: Transform, band: Band, gaussian: int, peaks: Peaks) -> Size:
    """Add to the ``gaussian`` size what it takes for enough samples to land on every peak.

    Their number is Poisson, with the mean m B / t.
    """
    sides = (-band.below, band.above)
    rate = min((1 + x) * math.log1p(x) - x if abs(x) > 1e-4 else x * x / 2 for x in sides)
    samples = max(-chance * t / rate for t, chance in peaks)
    m = gaussian + 2 * _PEAK_COSTS[kind.method] * samples / kind.bucket_size
    return Size(kind.with_margin(m), False, f"the Gaussian size plus peaked spectra, {CALIBRATED}")


def rotation_set(n: int, band: Band, gaussian: int, peaks: Peaks) -> Size:
    m = max(math.ceil(MARGINS["subspace"] * gaussian), rotation_l2(n, band, peaks).n_components)
    return Size(min(m, n), False, f"the Gaussian size, {CALIBRATED}")


def _singular_size(n_columns: int, band: Band, log_chance: float) -> int:
    """A singular value of k columns leaves 1 ± (√k + t) / √m with chance exp(-t² / 2) a side."""
    t = math.sqrt(2 * (math.log(2) - log_chance))
    return math.ceil(((math.sqrt(n_columns) + t) / _gap(band)) ** 2)


def _gap(band: Band) -> float:
    return min(-math.expm1(math.log1p(-band.below) / 2), math.expm1(math.log1p(band.above) / 2))


def _log_supports(n_features: int, sparsity: int) -> float:
    return sparsity * math.log(math.e * n_features / sparsity)
