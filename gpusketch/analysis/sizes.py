"""Sizes for the goals in ℓ1 and ℓp, and the margins, which examples/calibrate.py measures."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpusketch.analysis.collisions import log_overlap
from gpusketch.analysis.tails import smallest
from gpusketch.analysis.tolerance import Band
from gpusketch.operators.base import MAX_COMPONENTS

MARGINS = {
    "sparse-sign": 1.1,
    "shifted-sign": 1.1,
    "rotation": 1.25,
    "hashed-hadamard": 1.25,
    "hashed-fourier": 1.1,
    "hashed-circulant": 1.1,
    "fast-jl": 1.25,
    "l1": 1.1,
    "rip": 2.0,
    "block-norm": 1.0,
    "subspace": 1.1,
    "recovery": 1.0,
}
"""What each model's size is multiplied by; for "recovery", its distance from the transition."""

_HOPELESS = 10**250
CALIBRATED = "with a margin calibrated by experiment"
SEARCH_NOTE = "The calibration searches for bad vectors, and worse ones than it finds may exist."


class Size(NamedTuple):
    n_components: int
    is_proved: bool
    basis: str
    options: Mapping[str, Any] = {}
    notes: tuple[str, ...] = ()


def block_norm(n_features: int, block_size: int, eps: float, log_chance: float) -> Size:
    """Theorem 2 at its worst row. For signs, McDiarmid's inequality gives its second term."""

    def is_enough(d: int) -> bool:
        mask = math.log(4 * n_features) - eps**2 * d * block_size / 8
        weights = math.log(2) - eps**2 * d / (4 * math.pi)
        return bool(np.logaddexp(mask, weights) <= log_chance)

    basis = "Krahmer and Ward, Theorem 2, summed over all pairs"
    return Size(block_size * smallest(is_enough), True, basis)


def calibrated_block_norm(block_size: int, weights: str, band: Band, log_chance: float) -> Size:
    """The image of a one-hot row varies most: its norm is a mean H of d magnitudes, of mean 1.

    That spread is given to the rows with the least mean ratio, which are flat on a block or so.
    The largest ratio, √(H² + 1), comes from one spike over a long flat tail.
    """
    from scipy.special import log_ndtr

    (low, high), tilts = band.bounds, np.geomspace(1e-3, 1e3, 400)

    def rate(edge: float) -> float:
        t = math.copysign(1, edge - 1) * tilts
        return float(
            (t * edge * math.sqrt(2 / math.pi) - t * t / 2 - math.log(2) - log_ndtr(t)).max()
        )

    rates = [rate(low / (0.8 if weights == "gaussian" else 0.65)), rate(math.sqrt(high**2 - 1))]
    if weights == "sign":  # Two columns cancel where they meet with opposite signs.
        rates.append(
            float(_divergence(1 - low / (2**0.5 if block_size == 1 else 1), 0.5 / block_size))
        )
    d = math.ceil(MARGINS["block-norm"] * -log_chance / min(rates))
    return Size(block_size * d, False, f"the spread of a one-hot row, {CALIBRATED}")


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
    basis = f"the mean shrinkage of a flat row, {CALIBRATED}"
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
    basis = f"Allen-Zhu, Gelashvili and Razenshteyn, Theorems 2.2 and 3.1, {CALIBRATED}"
    m = math.ceil(sparsity * nnz / rate)
    while m <= MAX_COMPONENTS and _log_collided(n_features, sparsity, band, m, nnz) > math.log(
        failure
    ):
        m = math.ceil(1.05 * m)
    return Size(m, False, basis, {"nnz_per_column": nnz}, (SEARCH_NOTE,))


def _log_collided(n: int, sparsity: int, band: Band, m: int, d: int) -> float:
    """That some j ≤ k columns collide enough to spoil a vector of ±1, which a search may miss.

    Of the j d entries' mass, a collision of opposite signs loses 2, and of like signs gains 2ᵖ - 2.
    """
    chances = [-math.inf]
    for j in {round(j) for j in np.geomspace(2, sparsity, 12)} if sparsity > 1 else ():
        half, log_sets = (
            j // 2,
            float(np.log(np.arange(n - j + 1, n + 1) / np.arange(1, j + 1)).sum()),
        )
        lost = log_overlap(m, half * d, (j - half) * d, band.below * j * d / 2)
        gained = log_overlap(m, (j - 1) * d, j * d // 2, band.above * j * d / (2**band.p - 2))
        chances += [log_sets + (j - 2) * math.log(2) + lost, log_sets + gained]
    return float(np.logaddexp.reduce(chances))


def _divergence(share: float, chance: Any) -> Any:
    """The exponent, a trial, of the chance that such a share of trials succeeds."""
    return share * np.log(share / chance) + (1 - share) * (math.log1p(-share) - np.log1p(-chance))
