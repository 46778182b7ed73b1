"""The first try: approximate message passing (Donoho, Maleki and Montanari).

    x ← shrink(x + Aᴴz, α ‖z‖ / √m),    z ← y - Ax + b z,    b = (nonzeros of x) / m

On a matrix that behaves like a random one this converges in tens of steps, with nothing to factor.
Any fixed point minimises ‖x‖₁ for its own residual norm, with z as the dual vector, so α is steered
until that norm is the noise. Without noise the residual shrinks steadily, and polishing finishes.
On other matrices the iteration stalls or diverges, and its rows are left to the later stages.
"""

import math
from statistics import NormalDist

from gpusketch.arrays import Array
from gpusketch.recovery.l1.certificate import Certificate
from gpusketch.recovery.l1.metric import Metric
from gpusketch.recovery.l1.polish import polish
from gpusketch.recovery.measurement import Measurement, from_atoms
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import TINY, Rows, dot, ratio, total

_FEWEST_READINGS = 64
_ROUND = 8  # Steps between two looks at the certificate.
_STEP = 0.9  # The theory's step of 1 is at the edge of stability at finite sizes.
_CHANCE_NONZEROS = 0.4  # For each reading, at the first α.
_NEAR = 0.7  # Entries above this share of their threshold may soon be needed.


def suits(problem: Problem, is_noisy: bool) -> bool:
    return problem.A.real_rows >= _FEWEST_READINGS and (problem.p == 2 or not is_noisy)


def run(certificate: Certificate, rows: Rows, limit: int) -> None:
    """Iterate each row, at most ``limit`` times, for as long as it makes quick progress."""
    problem, A, xp = certificate.problem, certificate.problem.A, certificate.problem.A.xp
    size = dot(rows.y, rows.y) ** 0.5
    rows = Rows(**vars(rows), x=A.zeros(len(size)), dual=rows.y, residual=rows.y, best=size)
    rows.alpha, rows.momentum = xp.full_like(size, _first_alpha(problem)), xp.zeros_like(size)
    rows.is_steered, rows.misses = xp.zeros(size.shape, bool), xp.zeros(size.shape, int)
    rows.correlations, rows.next_polish = A.adjoint(rows.y), 0.03 * size
    working = _WorkingSet(A)
    for done in range(0, limit, _ROUND):
        count = min(_ROUND, limit - done)
        if done and A.gather is not None:
            working.cover(problem, rows)
        move = _advance(certificate, working, rows, count)
        rows.correlations = A.adjoint(rows.dual)
        certificate.outcome.iterations[rows.index] += count
        certificate.offer_dual(rows, rows.dual, rows.correlations)
        certificate.offer_primal(rows, rows.x, rows.residual)

        left = move if certificate.is_noisy else dot(rows.dual, rows.dual) ** 0.5
        rows.misses += ~(left < 0.7 * rows.best)
        is_over = (rows.misses > 1) | ~(left < 3 * rows.best) | (left <= 1e-14)
        rows.best = xp.minimum(rows.best, left)
        if not certificate.is_noisy:
            _polish_where_due(certificate, rows, left)
        is_over |= certificate.error(rows) <= certificate.polished_aim
        if is_over.any():
            rows = rows.take(~is_over[:, 0])
            if len(rows.index) == 0:
                break


class _WorkingSet:
    """The columns that steps read: all, or those near the supports where they are few."""

    def __init__(self, A: Measurement) -> None:
        self.A = A
        self.places: Array | slice = slice(None)
        self._is_left_out = A.xp.ones(A.shape[1], bool)

    def cover(self, problem: Problem, rows: Rows) -> None:
        """Choose anew if the next step would use a column that is left out."""
        A, xp = problem.A, problem.A.xp
        pull = problem.size(rows.x + _STEP * rows.correlations) / rows.weights
        nearness = ratio(pull, _threshold(A, rows)).max(axis=0)
        if not (self._is_left_out & ((nearness > 1) | (rows.x != 0).any(axis=0))).any():
            return
        is_near = (nearness > _NEAR) | (rows.x != 0).any(axis=0)
        places = xp.flatnonzero(is_near)
        if len(places) > A.shape[1] // 2:
            self.A, self.places, self._is_left_out = A, slice(None), xp.ones_like(is_near)
        else:
            self.A = from_atoms(xp, A.columns(places), A.x_dtype, A.y_dtype)
            self.places, self._is_left_out = places, ~is_near


def _advance(certificate: Certificate, working: _WorkingSet, rows: Rows, count: int) -> Array:
    """Take ``count`` steps, and return how far the last one moved z."""
    problem, A, xp = certificate.problem, working.A, working.A.xp
    x, weights = rows.x[:, working.places], rows.weights[:, working.places]
    for step in range(count):
        correlations = A.adjoint(rows.dual) if step else rows.correlations[:, working.places]
        if certificate.is_noisy:
            _steer(A, rows)
        threshold = _threshold(A, rows) * weights
        x = problem.shrink(x + _STEP * correlations, threshold)
        share = xp.minimum(_freedom(x, threshold) / A.real_rows, 0.9)
        # Following every change in the count would keep a borderline entry going in and out.
        rows.momentum = xp.where(abs(share - rows.momentum) > 0.02, share, rows.momentum)
        rows.residual = rows.y - A.apply(x)
        before, rows.dual = rows.dual, rows.residual + rows.momentum * rows.dual
    rows.x[:, working.places] = x
    return dot(rows.dual - before, rows.dual - before) ** 0.5


def _steer(A: Measurement, rows: Rows) -> None:
    """Once the residual nears the noise, move α; gently where it has a large effect."""
    shortfall = rows.noise / (dot(rows.residual, rows.residual) + TINY) ** 0.5
    rows.is_steered |= shortfall > 0.9
    gain = 0.8 * (1 - rows.momentum) * rows.is_steered
    rows.alpha = rows.alpha * A.xp.minimum(shortfall, 2) ** gain


def _threshold(A: Measurement, rows: Rows) -> Array:
    threshold: Array = rows.alpha * (dot(rows.dual, rows.dual) * (_STEP**2 / A.real_rows)) ** 0.5
    return threshold


def _freedom(x: Array, threshold: Array) -> Array:
    """The trace of the derivative of soft thresholding."""
    if x.dtype.kind != "c":
        return total(x != 0)
    return total((x != 0) + ratio(abs(x), abs(x) + threshold))


def _first_alpha(problem: Problem) -> float:
    chance = min(0.4, _CHANCE_NONZEROS * problem.A.real_rows / problem.A.shape[1])
    if problem.A.parts == 2:
        return math.sqrt(-2 * math.log(chance / 1.2))
    return -NormalDist().inv_cdf(chance if problem.nonnegative else chance / 2)


def _polish_where_due(certificate: Certificate, rows: Rows, left: Array) -> None:
    is_due = left <= rows.next_polish
    rows.next_polish = certificate.problem.A.xp.where(is_due, 0.01 * left, rows.next_polish)
    due = rows.take(is_due[:, 0])
    if len(due.index):
        # Most of the entries that barely passed the threshold did so by chance.
        due.x *= abs(due.x) > _threshold(certificate.problem.A, due)
        due.dual = certificate.problem.A.xp.zeros_like(due.y)
        polish(certificate, Metric(1.0), due)
