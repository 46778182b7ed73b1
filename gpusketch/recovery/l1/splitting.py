"""The first-order stage: primal-dual splitting with Halpern's anchoring and restarts.

The constraint is written Ax + r = y with r in the noise ball, so r is one more block of
unknowns, with unit columns. With M = AAᵀ this is Peaceman-Rachford splitting; with a larger M it
is the primal-dual hybrid gradient method, and needs only products with A.
"""

from typing import cast

from gpusketch.arrays import NUMPY, Array
from gpusketch.recovery import ball
from gpusketch.recovery.l1.certificate import Certificate
from gpusketch.recovery.l1.metric import Metric
from gpusketch.recovery.l1.polish import polish
from gpusketch.recovery.rows import Rows, dot, largest, ratio

_CHECK_EVERY = 10
_FIRST_POLISH = 20
_PATIENCE = 2000  # Steps spent on the aim before the tolerance will do.


def run(certificate: Certificate, metric: Metric, rows: Rows, limit: int) -> Rows:
    """Iterate at most ``limit`` times, and return the rows that are still unsettled."""
    splitting = _Splitting(certificate, metric, rows)
    done, next_polish = 0, _FIRST_POLISH
    while done < limit and len(splitting.rows.index):
        count = min(_CHECK_EVERY * (1 + min(done // 200, 4)), limit - done)
        done += count
        splitting.advance(count, done)
        rows = splitting.rows
        certificate.outcome.iterations[rows.index] += count
        is_polishing = done >= next_polish
        next_polish *= 1 + is_polishing
        if is_polishing or _is_settled(certificate, rows, done).any():
            polish(certificate, metric, rows.take(certificate.is_proved(rows) | is_polishing))
            splitting.rows = rows.take(~_is_settled(certificate, rows, done))
    return splitting.rows


def _is_settled(certificate: Certificate, rows: Rows, done: int) -> Array:
    is_settled = certificate.is_proved(rows) | rows.is_refuted
    return cast(Array, is_settled | certificate.is_close(rows) if done >= _PATIENCE else is_settled)


class _Splitting:
    """In ``rows``: x, r and dual are the latest estimates, and sigma is the primal step."""

    def __init__(self, certificate: Certificate, metric: Metric, rows: Rows) -> None:
        self.certificate, self.problem, self.metric = certificate, certificate.problem, metric
        A, xp = self.problem.A, self.problem.A.xp
        self.is_noisy = certificate.is_noisy
        self.shift = float(self.is_noisy)
        least_squares = A.adjoint(metric.power(rows.y, -1, self.shift))
        sigma = 0.5 * largest(abs(least_squares) / rows.weights)
        self.rows = rows = Rows(**vars(rows), sigma=xp.where(sigma > 0, sigma, 1.0))
        rows.age, rows.first_move, rows.last_move = (xp.zeros_like(sigma) for _ in range(3))
        rows.x_now, rows.x_anchor = A.zeros(len(sigma)), A.zeros(len(sigma))
        rows.r_now, rows.r_anchor, rows.dual_now, rows.dual_anchor = (
            xp.zeros_like(rows.y) for _ in range(4)
        )

    def advance(self, count: int, done: int) -> None:
        """Take ``count`` steps, offer the estimates as a certificate, and restart where due."""
        rows, A = self.rows, self.problem.A
        threshold = rows.sigma * rows.weights
        for step in range(count):
            correlations = A.adjoint(rows.dual_now)
            rows.x = self.problem.shrink(rows.x_now + rows.sigma * correlations, threshold)
            rows.r = rows.r_now
            if self.is_noisy:
                pushed = rows.r_now + rows.sigma * rows.dual_now
                rows.r = ball.project(pushed, rows.noise, self.problem.p)
            x_far, r_far = 2 * rows.x - rows.x_now, 2 * rows.r - rows.r_now
            defect = rows.y - A.apply(x_far) - r_far
            rows.dual = rows.dual_now + self.metric.power(defect, -1, self.shift) / rows.sigma
            if step == count - 1:
                move = self._check(correlations, defect)
            rows.age += 1
            pull = 1 / (rows.age + 1)
            rows.x_now = _blend(x_far, rows.x_anchor, pull)
            rows.r_now = _blend(r_far, rows.r_anchor, pull)
            rows.dual_now = _blend(2 * rows.dual - rows.dual_now, rows.dual_anchor, pull)
        self._restart(move, done)

    def _check(self, old_correlations: Array, defect: Array) -> Array:
        """Offer the estimates, and return the length of the step in the method's own norm."""
        rows, A = self.rows, self.problem.A
        correlations = A.adjoint(rows.dual)
        self.certificate.offer_dual(rows, rows.dual, correlations)
        self.certificate.offer_primal(rows, rows.x)
        dx, dr, ray = rows.x - rows.x_now, rows.r - rows.r_now, rows.dual - rows.dual_now
        rows.is_refuted = self.certificate.refute(rows, rows.x, ray, A.adjoint(ray))
        cross = dot(correlations - old_correlations, dx) + dot(ray, dr)
        return cast(
            Array,
            abs((dot(dx, dx) + dot(dr, dr)) / rows.sigma + dot(ray, defect) + 2 * cross) ** 0.5,
        )

    def _restart(self, move: Array, done: int) -> None:
        """Move the anchor once it has done its work, and balance the primal and dual steps."""
        rows, xp = self.rows, self.problem.A.xp
        rows.first_move = xp.where(rows.first_move > 0, rows.first_move, move)
        has_stalled = (move <= 0.6 * rows.first_move) & (move > rows.last_move)
        is_due = (move <= 0.2 * rows.first_move) | has_stalled | (rows.age >= 0.2 * done)
        rows.last_move = move
        if xp is NUMPY and not is_due.any():  # On a GPU, asking would be a wait.
            return
        dx, dr, ray = rows.x - rows.x_anchor, rows.r - rows.r_anchor, rows.dual - rows.dual_anchor
        dual_distance = dot(ray, self.metric.power(ray, 1, self.shift))
        balanced = ratio(dot(dx, dx) + dot(dr, dr), dual_distance) ** 0.5
        change = xp.clip(xp.where(balanced > 0, balanced / rows.sigma, 2.0), 1e-2, 1e2) ** 0.5
        rows.sigma = xp.clip(xp.where(is_due, rows.sigma * change, rows.sigma), 1e-40, 1e40)
        rows.age, rows.first_move = rows.age * ~is_due, rows.first_move * ~is_due
        for name in ("x", "r", "dual"):
            for copy in (f"{name}_now", f"{name}_anchor"):
                setattr(rows, copy, xp.where(is_due, getattr(rows, name), getattr(rows, copy)))


def _blend(point: Array, anchor: Array, pull: Array) -> Array:
    point *= 1 - pull
    point += pull * anchor
    return point
