"""How many components each goal takes. examples/calibrate.py measures the margins."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpusketch.analysis.tails import gaussian_size, smallest, subgaussian_size
from gpusketch.analysis.tolerance import Band

MARGINS = {
    "sparse-sign": 1.1,
    "hashed-hadamard": 1.25,
    "hashed-fourier": 1.1,
    "hashed-circulant": 1.1,
    "fast-jl": 1.25,
    "l1": 1.1,
    "rip": 2.0,
}
"""What each model's size is multiplied by."""

# How fast an output's variance grows with the peak of the transformed row, a bucket entry.
_PEAK_COSTS = {"hashed-hadamard": 0.5, "hashed-fourier": 0.5, "hashed-circulant": 1, "fast-jl": 1.5}
_HOPELESS = 10**250
_CALIBRATED = "with a margin calibrated by experiment"


class Size(NamedTuple):
    n_components: int
    is_proved: bool
    basis: str
    options: Mapping[str, Any] = {}
    notes: tuple[str, ...] = ()


def dense_l2(method: str, band: Band, log_chance: float) -> Size:
    if method == "gaussian":
        m = gaussian_size(band.below, band.above, log_chance)
        return Size(m, True, "the exact chi-squared tail, summed over all pairs")
    m = subgaussian_size(band.below, band.above, log_chance)
    return Size(m, True, "Chernoff's bound for subgaussian entries, summed over all pairs")


def sparse_l2(band: Band, log_chance: float, nnz: int | None) -> Size:
    m = math.ceil(MARGINS["sparse-sign"] * gaussian_size(band.below, band.above, log_chance))
    # Where rows differ in two features, one collision moves the squared ratio by 1 / d.
    needed = min(m, max(8, math.ceil(band.eps * m / 6 + 1 / band.eps)))
    basis = f"the Gaussian size, {_CALIBRATED}"
    if nnz is None or nnz >= needed:
        nnz = nnz or needed
        return Size(max(m, nnz), False, basis, {"nnz_per_column": nnz})
    note = (
        f"With nnz_per_column={nnz} this holds only for rows that differ in many features by "
        f"like amounts. Rows that differ in a few need nnz_per_column={needed}."
    )
    return Size(m, False, basis, notes=(note,))


def transformed_l2(
    method: str, band: Band, log_chance: float, bucket_size: int, is_paired: bool
) -> Size:
    """The hard rows have t equal nonzeros, whose random signs may all line up with a wave."""
    m = 1.0
    for t in (2**power for power in range(1, 12)):
        log_lined_up = math.log(2 * t) - t * math.log(2)
        if t > 2 and log_lined_up <= log_chance:
            break
        variance = 1 + _PEAK_COSTS[method] * (t - 1) / bucket_size
        m = max(m, variance * gaussian_size(band.below, band.above, log_chance - log_lined_up))
    # A symmetric row has a real spectrum, which leaves half of the paired outputs empty.
    size = math.ceil(MARGINS[method] * m) * (2 if is_paired else 1)
    return Size(size, False, f"the Gaussian size scaled for peaked spectra, {_CALIBRATED}")


def block_norm(n_features: int, block_size: int, eps: float, log_chance: float) -> Size:
    """Theorem 2 at its worst row. For signs, McDiarmid's inequality gives its second term."""

    def is_enough(d: int) -> bool:
        mask = math.log(4 * n_features) - eps**2 * d * block_size / 8
        weights = math.log(2) - eps**2 * d / (4 * math.pi)
        return bool(np.logaddexp(mask, weights) <= log_chance)

    basis = "Krahmer and Ward, Theorem 2, summed over all pairs"
    return Size(block_size * smallest(is_enough), True, basis)


def dense_l1(n_features: int, distortion: float, log_chance: float) -> Size:
    """Signs for weights never stretch a row, and on average they shrink a flat one most."""
    from scipy.special import i0e, i1e, ndtri_exp

    spread = -float(ndtri_exp(log_chance))

    def block_size(d: int) -> int:
        def is_enough(s: int) -> bool:
            load = n_features / s
            mean = i0e(load) + i1e(load)  # E|a sum of Poisson(load) signs| / load.
            noise = math.sqrt(max(0, 1 / load - mean**2) / (s * d)) if load > 1 else 0
            flat = min(mean - spread * noise, 1 - spread / math.sqrt(s * d))
            return bool(flat >= 1 / distortion)

        return math.ceil(MARGINS["l1"] * smallest(is_enough))

    def keeps_sparse_rows(d: int) -> bool:
        """Two columns cancel where they meet with opposite signs."""
        share, chance = 1 - 1 / distortion, 1 / (2 * block_size(d))
        return share > chance and -d * float(_divergence(share, chance)) <= log_chance

    d = smallest(keeps_sparse_rows)
    s = block_size(d)
    basis = f"the mean shrinkage of a flat row, {_CALIBRATED}"
    note = "To measure this goal, and not the block norm, give distortion or check the norm 1."
    return Size(s * d, False, basis, {"block_size": s, "weights": "sign"}, (note,))


def cauchy_l1(band: Band, log_chance: float) -> Size:
    """The median of 2h - 1 magnitudes is out of range only if h of them are, on one side."""
    low, high = band.bounds
    gaps = 4 / math.pi * np.arctan([band.below / (1 + low), band.above / (1 + high)])
    rates = -np.log1p(-np.minimum(gaps**2, 1 - 1e-15)) / 2
    half = smallest(lambda h: bool(np.logaddexp(*(-float(2 * h - 1) * rates)) <= log_chance))
    note = "Distances are estimated by cauchy_l1 of a difference of rows, which is not a norm."
    basis = "Chernoff's bound for the median, summed over all pairs"
    return Size(2 * half - 1, True, basis, notes=(note,))


def gaussian_rip(n_features: int, sparsity: int, band: Band, failure: float) -> Size:
    """A singular value of k columns leaves 1 ± (√k + t) / √m with chance exp(-t² / 2) a side."""
    gap = min(-math.expm1(math.log1p(-band.below) / 2), math.expm1(math.log1p(band.above) / 2))
    log_supports = sparsity * math.log(math.e * n_features / sparsity)
    t = math.sqrt(2 * (log_supports + math.log(2) - math.log(failure)))
    basis = "the tails of Gaussian singular values, summed over all supports"
    return Size(math.ceil(((math.sqrt(sparsity) + t) / gap) ** 2), True, basis)


def expander(
    n_features: int, sparsity: int, loss: float, failure: float, log_rows: float, nnz: int | None
) -> Size:
    """ℓ1 loses at most a share ``loss`` if, for all j, the j largest columns collide in half that.

    An entry of the i-th column collides with a chance of at most (i - 1) d / m. There are at
    most (e n / j)ʲ sets of j columns, and one for each of exp(``log_rows``) given rows.
    """
    basis = "Chernoff's bound on collisions among columns, summed over all supports"
    if sparsity == 1:
        return Size(nnz or 1, True, basis, {"nnz_per_column": nnz or 1})
    # Both sides of the test fall with j, so an interval's two ends vouch for all of it.
    last = np.unique(np.geomspace(2, sparsity, 400).round())
    first = np.concatenate([[2], last[:-1] + 1])
    log_sets = np.minimum(first * np.log(math.e * n_features / first), log_rows)
    needed = (log_sets + math.log(sparsity) - math.log(failure)) / first

    def is_enough(d: int, m: int) -> bool:
        rates = (last - 1) * (d / (2 * m))
        return bool(rates[-1] < loss / 2 and (d * _divergence(loss / 2, rates) >= needed).all())

    m, d = _HOPELESS, 0
    for choice in [nnz] if nnz else [math.ceil(1.2**step / loss) for step in range(48, -1, -1)]:
        if is_enough(choice, m):
            m, d = smallest(functools.partial(is_enough, choice)), choice
    if d == 0:
        raise ValueError(f"this goal needs more than nnz_per_column={nnz}; leave it to the plan")
    return Size(m, True, basis, {"nnz_per_column": d})


def binary_rip(n_features: int, sparsity: int, band: Band, failure: float, nnz: int | None) -> Size:
    """The orders of Allen-Zhu, Gelashvili and Razenshteyn's Theorems 2.2 and 3.1."""
    p = band.p
    if p * math.log(2 * sparsity) > 200:
        raise ValueError(
            f"sparsity={sparsity} at p={p:g} takes about {sparsity}**{p:g} components, "
            "far more than any sketch has; lower either"
        )
    # k columns that share a row stretch by k^(p - 1) / d, and two that meet cancel.
    log_choices = math.log(n_features) - math.log(failure) / sparsity
    d = MARGINS["rip"] * log_choices * max(sparsity ** (p - 1) / band.above, 1 / band.below)
    # Chance collisions, at a rate of k d / m, may use half of the tolerance.
    rate = min(band.below, band.above / max(1, 2 ** (p - 1) - 1)) / 2
    nnz = max(math.ceil(d), nnz or 1)
    basis = f"Allen-Zhu, Gelashvili and Razenshteyn, Theorems 2.2 and 3.1, {_CALIBRATED}"
    note = "The calibration searches for bad vectors, and worse ones than it finds may exist."
    return Size(math.ceil(sparsity * nnz / rate), False, basis, {"nnz_per_column": nnz}, (note,))


def _divergence(share: float, chance: Any) -> Any:
    """The exponent, a trial, of the chance that such a share of trials succeeds."""
    return share * np.log(share / chance) + (1 - share) * (math.log1p(-share) - np.log1p(-chance))
