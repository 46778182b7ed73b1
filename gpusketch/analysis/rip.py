"""Search for the sparse vectors that a sketch distorts most."""

import math
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from gpusketch import _checks
from gpusketch.analysis.distances import lp, norms_of
from gpusketch.analysis.norms import checked_p
from gpusketch.arrays import Array
from gpusketch.operators.base import Sketch

_BATCH_ENTRIES = 1 << 23
_GROWTH_STEPS = 32
_REGROWTHS = 2


@dataclass(frozen=True, kw_only=True, eq=False)
class RipLowerBound:
    """The worst sparse vectors that `rip_lower_bound` found. Worse ones may exist.

    Attributes
    ----------
    min, max : float
        ‖Ax‖ₚ / ‖x‖ₚ for ``shrunk`` and for ``stretched``.
    shrunk, stretched : ndarray of shape (n,)
        The vectors, of unit norm.
    p : float
        The norm.
    """

    min: float
    max: float
    shrunk: Array = field(repr=False)
    stretched: Array = field(repr=False)
    p: float

    @property
    def eps(self) -> float:
        """A lower bound on the RIP constant: the largest distance of ‖Ax‖ₚᵖ / ‖x‖ₚᵖ from 1."""
        return float(max(1 - self.min**self.p, self.max**self.p - 1))

    @property
    def distortion(self) -> float:
        """A lower bound on the distortion D: ``max`` over ``min``."""
        return self.max / self.min if self.min else math.inf


def rip_lower_bound(
    sketch: Sketch, sparsity: int, *, p: float | None = None, n_starts: int = 16, seed: int = 0
) -> RipLowerBound:
    """Bound a sketch's RIP-p constant from below, by a search for bad sparse vectors.

    The result can refute the restricted isometry property, and can never prove it. From each
    random start the search adds the columns that most help to stretch or to cancel the image,
    regrows the older half of them, and then optimizes the weights of the best support.

    Parameters
    ----------
    sketch : Sketch
    sparsity : int
        k, the most nonzeros in a vector. The vectors are real.
    p : float, optional
        The norm. The default is the sketch's own p, 1 for the other ℓ1 kinds, and otherwise 2.
    n_starts : int
        More search longer; each takes up to 4 min(k, 32) calls of ``adjoint`` on one row.
    seed : int
        Chooses the starts.
    """
    if not isinstance(sketch, Sketch):
        raise TypeError(f"sketch must be a Sketch, not {type(sketch).__name__}")
    m, n = sketch.shape
    k = _checks.integer("sparsity", sparsity, 1, n, "it exceeds n_features")
    p = (norms_of(sketch)[0].p or 1.0) if p is None else checked_p(p)
    n_starts = min(n, _checks.integer("n_starts", n_starts, 1))
    _checks.fits_in_memory(f"a search over {n:,} columns", 48 * n + 16 * m * k)
    starts = np.random.default_rng(_checks.integer("seed", seed, 0)).choice(n, n_starts, False)
    batches = np.array_split(starts, min(n_starts, -(-n_starts * max(m, n) // _BATCH_ENTRIES)))

    def worst(direction: int) -> tuple[float, Array]:
        found = (_grow(sketch, batch, k, p, direction) for batch in batches)
        _, support, signs = max(found, key=lambda candidate: candidate[0])
        x = np.zeros(n)
        x[support] = _best_weights(sketch.columns(support), signs, p, direction)
        x /= lp(p).of_rows(x)
        return float(lp(p).of_rows(sketch.apply(x))), x

    (low, shrunk), (high, stretched) = worst(-1), worst(1)
    return RipLowerBound(min=low, max=high, shrunk=shrunk, stretched=stretched, p=p)


def _grow(
    sketch: Sketch, starts: Array, k: int, p: float, direction: int
) -> tuple[float, Array, Array]:
    """The best score, support and signs among vectors of ±1 grown from these columns."""
    support, signs = starts[:, None], np.ones((len(starts), 1))
    best, regrowths = (-math.inf, support[0], signs[0]), 0
    while True:
        images = sketch.apply(_as_rows(support, signs, sketch.n_features))
        size = support.shape[1]
        scores = direction * lp(p).of_rows(images) / size ** (1 / p)
        if scores[leader := scores.argmax()] > best[0]:
            best = scores[leader], support[leader], signs[leader]
        if size == k:
            if regrowths == _REGROWTHS or k == 1:
                return best
            support, signs, regrowths = support[:, k // 2 :], signs[:, k // 2 :], regrowths + 1
            continue
        slopes = sketch.adjoint(_slope(images, p)).real
        gains = np.abs(slopes)
        np.put_along_axis(gains, support, -1, axis=1)
        count = min(k - size, -(-k // _GROWTH_STEPS))
        if count == 1:
            added = gains.argmax(axis=1)[:, None]
        else:
            added = np.argpartition(gains, -count, axis=1)[:, -count:]
        support = np.hstack([support, added])
        signs = np.hstack([signs, direction * np.copysign(1, np.take_along_axis(slopes, added, 1))])


def _best_weights(columns: Array, start: Array, p: float, direction: int) -> Array:
    from scipy.optimize import minimize

    if columns.dtype.kind == "c" and p == 2:
        columns = np.vstack([columns.real, columns.imag])
    columns = columns[columns.any(axis=1)]
    if p == 2:
        return np.linalg.eigh(columns.T @ columns)[1][:, 0 if direction < 0 else -1]

    def cost(x: Array) -> tuple[float, Array]:
        image = columns @ x
        after, before = lp(p).of_rows(image), lp(p).of_rows(x)
        if after == 0:
            return 0.0, np.zeros_like(x)
        image_slope, own_slope = _slope(image / after, p, 1), _slope(x / before, p, 1)
        gradient = (image_slope.conj() @ columns).real - own_slope * after / before
        return -direction * after / before, -direction * gradient / before

    result = minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 100})
    return result.x if cost(result.x)[0] < cost(start)[0] else start


def _slope(rows: Array, p: float, scale: Any = None) -> Array:
    """The direction in which the ℓp norm of each row grows fastest."""
    sizes = np.abs(rows)
    if scale is None:
        scale = np.maximum(sizes.max(axis=-1, keepdims=True), 1e-300)
    return cast(Array, np.sign(rows) * (sizes / scale) ** (p - 1))


def _as_rows(support: Array, values: Array, n_features: int) -> Any:
    from scipy.sparse import csr_array

    indptr = np.arange(len(support) + 1) * support.shape[1]
    return csr_array((values.ravel(), support.ravel(), indptr), (len(support), n_features))
