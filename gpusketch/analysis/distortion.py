"""Measure what a sketch does to the distances between given rows."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpusketch import _checks
from gpusketch.analysis.distances import Norm, Rows, differences, norms_of, pair_distances
from gpusketch.analysis.planning import Plan
from gpusketch.analysis.tolerance import block_norm_band, lp_band
from gpusketch.arrays import Array, is_sparse
from gpusketch.operators.base import Sketch
from gpusketch.operators.sparse import MaskedGaussian

_BLOCK_ENTRIES = 1 << 23
_SMALLEST_GROUP = 64
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class Distortion:
    """Ratios of embedded to original distance (not squared), as `distortion` measured them.

    Attributes
    ----------
    min, median, max : float
        Of ``ratios``.
    ratios : ndarray
        One for each measured pair of distinct rows.
    n_pairs : int
        Their number.
    n_duplicates : int
        Pairs of equal rows that were met and left out, since they have no ratio.
    is_exhaustive : bool
        Whether all pairs were measured. If not, the true extremes may lie further out.
    norms : (str, str)
        How original and embedded distances were measured.
    """

    min: float
    median: float
    max: float
    ratios: Array = field(repr=False)
    n_pairs: int
    n_duplicates: int
    is_exhaustive: bool
    norms: tuple[str, str]


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """A sketch that `certify` has checked on every pair of rows.

    Attributes
    ----------
    sketch : Sketch
        The first draw that passed.
    draws : int
        How many were tried.
    min, max : float
        The extreme ratios of embedded to original distance.
    bounds : (float, float)
        The range that they had to stay in.
    """

    sketch: Sketch
    draws: int
    min: float
    max: float
    bounds: tuple[float, float]


def distortion(
    sketch: Sketch,
    X: Any,
    *,
    norm: float | None = None,
    max_pairs: int | None = 500_000,
    seed: int = 0,
) -> Distortion:
    """Compare distances between rows before and after sketching, in double precision on the CPU.

    Distances are those that the sketch is meant for: ℓp for `SparseBinary`, `block_norm` against
    ℓ1 for `MaskedGaussian`, ℓ1 against `cauchy_l1` for `Cauchy`, and ℓ2 for the rest.

    Parameters
    ----------
    sketch : Sketch
    X : array of shape (N, n)
        NumPy, CuPy, PyTorch or sparse, which stays sparse.
    norm : float, optional
        A p, to measure both sides in ℓp instead.
    max_pairs : int or None
        With more pairs than this, at most this many are sampled: the rows are dealt at random
        into groups, and pairs are taken within groups. None measures all pairs.
    seed : int
        Chooses that sample.
    """
    rows, measures = _checked_rows(sketch, X), norms_of(sketch, norm)
    seed, n_rows = _checks.integer("seed", seed, 0), rows.shape[0]
    total = n_rows * (n_rows - 1) // 2
    budget = total if max_pairs is None else _checks.integer("max_pairs", max_pairs, 1)
    _checks.fits_in_memory(f"a list of {min(total, budget):,} ratios", 24 * min(total, budget))
    groups = np.arange(n_rows)[None] if total <= budget else _sample_groups(n_rows, budget, seed)
    parts = [part for group in groups for part in _ratios(sketch, rows, group, measures)]
    return summarize(np.concatenate(parts), total <= budget, measures)


def certify(
    sketch: Sketch | Plan,
    X: Any,
    eps: float | None = None,
    *,
    within: float | None = None,
    max_draws: int = 20,
) -> Certificate:
    """Try the seeds from the sketch's own upwards until *every* pair of rows is in range.

    Time grows with the square of the rows, and memory does not. The result holds for these rows
    in double precision; float32 output adds its rounding.

    Parameters
    ----------
    sketch : Sketch or Plan
        A plan brings its own range, so it takes no ``eps`` or ``within``. With a plan for the goal
        "subspace", every vector in the span of the rows is checked, and X must fit in memory.
    X : array of shape (N, n)
        As in `distortion`, which also defines the distances.
    eps, within : float
        One of them, with the meaning that it has in `plan`: ``eps`` bounds *squared* ℓ2
        distances, and ``within`` the distances themselves.
    max_draws : int
        After so many failures a RuntimeError says how near the best one came.
    """
    norm, is_span = None, False
    if isinstance(sketch, Plan):
        if eps is not None or within is not None:
            raise ValueError("a plan has its own bounds; pass its sketch to use eps or within")
        if sketch.sketch is None:
            raise ValueError(f"this plan has no sketch: it is {sketch.verdict}")
        if sketch.goal == "recovery":
            raise ValueError("a plan for recovery bounds no distance; recover checks each signal")
        norm, bounds, is_span = sketch.norm, sketch.bounds, sketch.goal == "subspace"
        sketch = sketch.sketch
    elif isinstance(sketch, MaskedGaussian):
        bounds = block_norm_band(sketch.weights, eps, within).bounds
    else:
        bounds = lp_band(norms_of(sketch)[0].p or 1, eps, within).bounds
    rows, measures = _checked_rows(sketch, X), norms_of(sketch, norm)
    basis = _orthonormal_rows(rows) if is_span else None

    misses = []
    for draw in range(_checks.integer("max_draws", max_draws, 1)):
        candidate = dataclasses.replace(sketch, seed=(sketch.seed + draw) % 2**64)
        low, high = math.inf, -math.inf
        if basis is None:
            batches = _ratios(candidate, rows, np.arange(rows.shape[0]), measures)
        else:
            batches = iter([_singular_values(candidate, basis)])
        for ratios in batches:
            low = float(np.fmin.reduce(ratios, initial=low))
            high = float(np.fmax.reduce(ratios, initial=high))
            if (excess := max(bounds[0] - low, high - bounds[1])) > _ROUNDING:
                misses.append((excess, low, high))
                break
        else:
            if low > high:  # Equal rows stay equal.
                low = high = 1.0
            return Certificate(sketch=candidate, draws=draw + 1, min=low, max=high, bounds=bounds)
    _, low, high = min(misses)
    raise RuntimeError(
        f"none of {max_draws} draws with {sketch.n_components} components kept all distances "
        f"between {bounds[0]:.4g} and {bounds[1]:.4g} times their value; the best reached "
        f"{low:.4g} and {high:.4g}. Use a larger sketch, which plan can size, or a wider tolerance"
    )


def summarize(ratios: Array, is_exhaustive: bool, measures: tuple[Norm, Norm]) -> Distortion:
    """``ratios`` is NaN for a pair of equal rows."""
    kept = ratios[~np.isnan(ratios)]
    if len(kept) == 0:
        raise ValueError(f"all {len(ratios):,} pairs measured are of equal rows, and have no ratio")
    return Distortion(
        min=float(kept.min()),
        median=float(np.median(kept)),
        max=float(kept.max()),
        ratios=kept,
        n_pairs=len(kept),
        n_duplicates=len(ratios) - len(kept),
        is_exhaustive=is_exhaustive,
        norms=(measures[0].name, measures[1].name),
    )


def divide(embedded: Array, original: Array) -> Array:
    if not (np.isfinite(embedded).all() and np.isfinite(original).all()):
        raise ValueError("a distance overflows double precision; scale the rows down")
    return embedded / np.where(original > 0, original, np.nan)


def _checked_rows(sketch: Sketch, X: Any) -> Rows:
    if not isinstance(sketch, Sketch):
        raise TypeError(f"sketch must be a Sketch, not {type(sketch).__name__}")
    rows = Rows(X)
    if rows.shape[1] != sketch.n_features:
        raise ValueError(f"X has {rows.shape[1]} features, but n_features is {sketch.n_features}")
    return rows


def _orthonormal_rows(rows: Rows) -> Array:
    from scipy.linalg import orth

    _checks.fits_in_memory(f"a basis of shape {rows.shape}", 32 * math.prod(rows.shape))
    block = rows.take(np.arange(rows.shape[0]))
    block = block.toarray() if is_sparse(block) else block
    peaks = abs(block).max(axis=1, keepdims=True)  # A short row spans as much as a long one.
    return np.asarray(orth((block / np.where(peaks > 0, peaks, 1)).T).T)


def _singular_values(sketch: Sketch, basis: Array) -> Array:
    """Their extremes are the extreme ratios over the span of ``basis``."""
    if len(basis) == 0:
        return np.ones(1)
    values = np.linalg.svd(sketch.apply(basis), compute_uv=False)
    return np.pad(values, (0, len(basis) - len(values)))


def _sample_groups(n_rows: int, budget: int, seed: int) -> Array:
    """Disjoint groups of rows, in which any pair is as likely to meet as any other."""
    largest = (1 + math.isqrt(1 + 8 * budget)) // 2
    wanted = min(largest, max(_SMALLEST_GROUP, 2 * budget // n_rows + 1))
    n_groups = -(-n_rows // wanted)
    size = max(2, n_rows // n_groups)
    n_groups = min(n_rows // size, budget // (size * (size - 1) // 2))
    return np.sort(np.random.default_rng(seed).choice(n_rows, (n_groups, size), replace=False))


def _ratios(
    sketch: Sketch, rows: Rows, group: Array, measures: tuple[Norm, Norm]
) -> Iterator[Array]:
    """The ratios of all pairs in ``group``, a bounded block at a time."""
    before, after = measures
    m = sketch.n_components
    step = min(1024, max(2, _BLOCK_ENTRIES // max(rows.width, m)))

    def load(start: int) -> tuple[Any, Array, Array]:
        block = rows.take(group[start : start + step])
        return block, sketch.apply(block), before.of_rows(block)

    for start in range(0, len(group), step):
        A, YA, sizes_a = first = load(start)
        for other in range(start, len(group), step):
            B, YB, sizes_b = first if other == start else load(other)
            i, j = np.triu_indices(len(YA), 1 if other == start else -step, len(YB))
            original = pair_distances(A, B, i, j, before)
            embedded = pair_distances(YA, YB, i, j, after)
            # The sketches of near-equal rows differ mostly by rounding; sketch the difference.
            is_near = (original > 0) & (original < 1e-6 * (sizes_a[i] + sizes_b[j]))
            for chosen, gaps in differences(A, B, i, j, np.flatnonzero(is_near), m):
                embedded[chosen] = after.of_rows(sketch.apply(gaps))
            yield divide(embedded, original)
