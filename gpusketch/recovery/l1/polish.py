"""Guess the support, solve on it exactly, and look for the dual vector that proves the guess."""

from gpusketch.recovery.l1.certificate import Certificate
from gpusketch.recovery.l1.metric import Metric
from gpusketch.recovery.rows import Rows, direction, dot, largest, norm, ratio, store, total
from gpusketch.recovery.support import Support

_NEEDED = ("index", "y", "noise", "weights", "x", "dual")
_MAX_ROUNDS = 16
_MAX_DUAL_STEPS = 20
_MARGIN = 0.9  # The search for a dual vector aims this far inside its constraints.


def polish(certificate: Certificate, metric: Metric, rows: Rows) -> None:
    """Offer exact solutions on the supports of ``rows.x``, where there is a formula for them."""
    problem = certificate.problem
    if len(rows.index) == 0:
        return
    count = total(rows.x != 0)[:, 0]
    is_sparse = (count > 0) & (count < 0.8 * problem.A.real_rows / problem.A.parts)
    if problem.A.gather is not None or certificate.is_noisy:
        is_sparse |= (count > 0) & certificate.is_proved(rows)
    if not is_sparse.any():
        return
    rows = Rows(**{name: getattr(rows, name) for name in _NEEDED})
    if not certificate.is_noisy:
        _polish_equations(certificate, metric, rows.take(is_sparse))
    elif problem.p == 2 and problem.A.parts == 1:
        _polish_in_ball(certificate, rows.take(is_sparse))


def sharpen(certificate: Certificate, rows: Rows) -> None:
    """Offer fits on the large entries of ``rows.x`` alone, where they miss y by rounding only.

    An ill-conditioned matrix spreads rounding errors over neighbouring entries.
    """
    problem, A = certificate.problem, certificate.problem.A
    for floor in (1e-6, 1e-3):
        mask = abs(rows.x) > floor * largest(abs(rows.x))
        part = Rows(**vars(rows), mask=mask).take(total(mask)[:, 0] < 0.8 * A.capacity)
        if len(part.index) == 0:
            continue
        part.x = Support(A, part.mask).fit(part.y, accuracy=1e-16)[0]
        if problem.nonnegative:
            part.x = A.xp.maximum(part.x, 0)
        part.residual = part.y - A.apply(part.x)
        part = part.take((norm(part.residual) <= problem.rounding * norm(part.y))[:, 0])
        if len(part.index):
            certificate.offer_primal(part, part.x, part.residual, is_polished=True)


def _polish_equations(certificate: Certificate, metric: Metric, rows: Rows) -> None:
    problem, A = certificate.problem, certificate.problem.A
    rows = _exact_fits(certificate, rows)
    if len(rows.index) == 0:
        return
    # What is left on the surplus columns is as small as the rounding error in y.
    floor = A.xp.maximum(1e-13 * largest(abs(rows.x)), 3 * norm(rows.y - A.apply(rows.x)))
    support = Support(A, problem.size(rows.x) > floor)
    rows.x = rows.x * support.mask
    rows.x += support.fit(rows.y - A.apply(rows.x), accuracy=1e-10)[0]
    if problem.nonnegative:
        rows.x = A.xp.maximum(rows.x, 0)
    _seek_dual(certificate, metric, rows, support)


def _exact_fits(certificate: Certificate, rows: Rows) -> Rows:
    """The rows that their support fits, once the few columns that it missed are added."""
    problem, A = certificate.problem, certificate.problem.A
    fits, is_fitted = A.zeros(len(rows.y)), A.xp.zeros(len(rows.y), bool)
    trial = Rows(**vars(rows), mask=rows.x != 0, place=A.xp.arange(len(rows.y)))
    trial.left = A.xp.full_like(rows.noise, A.xp.inf)
    trial.needed = A.xp.full_like(rows.noise, certificate.polished_aim)
    # Without the matrix a fit is dear, so each round only improves on the last.
    accuracy = 1e-3 if A.gather is None else 1e-14
    for _ in range(_MAX_ROUNDS):
        start = trial.x * trial.mask
        change, residual = Support(A, trial.mask).fit(trial.y - A.apply(start), accuracy=accuracy)
        trial.x = start + change
        misfit = certificate.misfit(trial, residual)
        # A later fit must be far better, or it only follows the rounding errors of y.
        is_near = misfit <= trial.needed
        trial.needed = A.xp.where(is_near, 0.05 * misfit, trial.needed)
        store(fits, trial.place, is_near, trial.x)
        store(is_fitted, trial.place, is_near[:, 0], True)
        scores = problem.size(A.adjoint(residual)) * ~trial.mask
        trial.mask = (abs(trial.x) > 0.3 * norm(residual)) | (scores > 0.6 * largest(scores))
        has_room = total(trial.mask) < 0.8 * A.capacity
        is_promising = (misfit > 1e-13) & (misfit < 0.7 * trial.left) & has_room
        trial.left = misfit
        trial = trial.take(is_promising[:, 0])
        if len(trial.index) == 0:
            break
    return Rows(**{**vars(rows), "x": fits}).take(is_fitted)


def _seek_dual(certificate: Certificate, metric: Metric, rows: Rows, support: Support) -> None:
    """Hold Aᴴλ at the signs of x on the support, and push it inside its bounds elsewhere."""
    problem, A = certificate.problem, certificate.problem.A
    rows.residual = rows.y - A.apply(rows.x)
    for _ in range(_MAX_DUAL_STEPS):
        signs = rows.weights * direction(rows.x)
        rows.dual = support.fit(rows.dual, signs, accuracy=1e-3 * problem.aim)[1]
        correlations = A.adjoint(rows.dual)
        certificate.offer_dual(rows, rows.dual, correlations)
        certificate.offer_primal(rows, rows.x, rows.residual, is_polished=True)
        is_open = ~certificate.is_proved(rows)
        if not is_open.any():
            return
        rows, support = rows.take(is_open), support.take(is_open)
        excess = problem.shrink(correlations[is_open], _MARGIN * rows.weights) * ~support.mask
        slope = support.fit(A.apply(excess), accuracy=1e-2)[1]
        descent = metric.power(slope, -1, 0.0)
        rows.dual -= (
            A.xp.minimum(ratio(1.5 * dot(excess, excess), dot(slope, descent)), 1e6) * descent
        )


def _polish_in_ball(certificate: Certificate, rows: Rows) -> None:
    """For known signs, walk from the least-squares fit until the residual reaches the noise."""
    problem, A = certificate.problem, certificate.problem.A
    support = Support(A, rows.x != 0)
    x, residual = support.fit(rows.y)
    shrinkage, dual = support.fit(A.xp.zeros_like(rows.y), rows.weights * direction(rows.x))
    room = A.xp.maximum(rows.noise**2 - dot(residual, residual), 0)
    distance = ratio(room, dot(dual, dual)) ** 0.5
    x, dual = x + distance * shrinkage, residual + distance * dual
    certificate.offer_dual(rows, dual, A.adjoint(dual))
    certificate.offer_primal(
        rows, A.xp.maximum(x, 0) if problem.nonnegative else x, is_polished=True
    )
