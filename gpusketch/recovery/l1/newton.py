"""The second-order stage, for small problems: the proximal method of multipliers.

Around a centre (x, r, λ₀), with steps σ and 1/δ, it solves for λ

    A shrink(x + σ Aᴴλ) + project(r + σλ) + δ (λ - λ₀) = y

by semismooth Newton steps, moves the centre there, and lengthens both steps. Unlike a first-order
method it is not slowed by a solution that has as many nonzeros as there are readings.
"""

from typing import cast

from gpusketch.arrays import Array
from gpusketch.recovery import ball
from gpusketch.recovery.l1.certificate import Certificate
from gpusketch.recovery.rows import (
    Rows,
    blocks,
    direction,
    dot,
    is_time_to_look,
    norm,
    packed,
    ratio,
    row_numbers,
)

MAX_STEPS = 600
_PATIENCE = 80  # Steps spent on the aim before the tolerance will do.
_FIRST_BOOST, _MAX_BOOST = 10.0, 1e6
_MAX_SEARCH_STEPS = 30


def run(certificate: Certificate, rows: Rows, limit: int) -> Rows:
    """Take at most ``limit`` Newton steps, and return the rows with their last x and dual."""
    A, xp = certificate.problem.A, certificate.problem.A.xp
    kept = ("index", "y", "noise", "weights", "x", "r", "dual", "sigma")
    last = Rows(**{name: getattr(rows, name).copy() for name in kept})
    rows = Rows(**vars(last), centre=rows.dual)
    rows.boost, rows.steps = xp.full_like(rows.sigma, _FIRST_BOOST), xp.zeros_like(rows.sigma)
    rows.correlations = A.adjoint(rows.dual)
    for done in range(limit):
        x, ray = _step(certificate, rows)
        certificate.outcome.iterations[rows.index] += 1
        certificate.offer_dual(rows, rows.dual, A.adjoint(rows.dual))
        certificate.offer_primal(rows, x)
        is_settled = certificate.is_proved(rows) | certificate.refute(rows, x, ray, A.adjoint(ray))
        if done >= _PATIENCE:
            is_settled |= certificate.is_close(rows)
        if is_settled.any():
            rows = rows.take(~is_settled)
        if len(rows.index) == 0:
            break
    last.x = certificate.outcome.x[last.index]
    return last


def _step(certificate: Certificate, rows: Rows) -> tuple[Array, Array]:
    """One Newton step, and a move of the centre where that solves the equation well enough."""
    problem, A, xp = certificate.problem, certificate.problem.A, certificate.problem.A.xp
    sigma, delta = rows.sigma * rows.boost, rows.sigma / rows.boost
    threshold, is_noisy = sigma * rows.weights, certificate.is_noisy
    # A step far larger than the ball would leave r at one of its corners.
    tau = xp.minimum(sigma, rows.boost * ratio(rows.noise, norm(rows.centre, problem.p)))
    tau = xp.where(tau > 0, tau, sigma)
    pushed_x, pushed_r = rows.x + sigma * rows.correlations, rows.r + tau * rows.dual

    def primal(dx: Array | float, dr: Array | float) -> tuple[Array, Array]:
        r = ball.project(pushed_r + dr, rows.noise, problem.p) if is_noisy else rows.r
        return problem.shrink(pushed_x + dx, threshold), r

    x, r = primal(0.0, 0.0)
    defect = rows.y - A.apply(x) - r - delta * (rows.dual - rows.centre)
    search = xp.empty_like(defect)
    assert A.atoms is not None
    for block in blocks(len(x), 2 * A.real_rows**2):
        hessian = _signal_curvature(A.atoms, pushed_x[block], x[block])
        if is_noisy:
            hessian += (
                ball.jacobian(pushed_r[block], r[block], problem.p) * (tau / sigma)[block, :, None]
            )
        hessian += xp.eye(A.real_rows) * (delta / sigma)[block, :, None]
        solved = xp.linalg.solve(hessian, (defect / sigma)[block].view(float)[:, :, None])
        search[block] = xp.ascontiguousarray(solved[:, :, 0]).view(search.dtype)
    turn = A.adjoint(search)

    # The slope along the search direction falls from `start`; regula falsi finds its zero.
    start, old_x, old_r = dot(defect, search), x, r
    length, low, high = xp.ones_like(start), xp.zeros_like(start), xp.ones_like(start)
    at_low, at_high = start, -start
    for attempt in range(_MAX_SEARCH_STEPS):
        x, r = primal(length * sigma * turn, length * tau * search)
        slope = start - dot(x - old_x, turn) - dot(r - old_r + length * delta * search, search)
        is_found = (abs(slope) <= 0.1 * start) | ((length == 1) & (slope > 0)) | (start <= 0)
        if attempt == _MAX_SEARCH_STEPS - 1 or (is_time_to_look(xp, attempt) and is_found.all()):
            break
        is_short = slope > 0
        low, at_low = xp.where(is_short, length, low), xp.where(is_short, slope, at_low)
        high, at_high = xp.where(is_short, high, length), xp.where(is_short, at_high / 4, slope)
        guess = low + (high - low) * ratio(at_low, at_low - at_high)
        length = xp.where(is_found, length, guess)
    rows.dual = rows.dual + length * search
    rows.correlations = rows.correlations + length * turn
    rows.steps += 1

    dx, dr, ray = x - rows.x, r - rows.r, rows.dual - rows.centre
    defect = rows.y - A.apply(x) - r - delta * ray
    moved = dot(dx, dx) / sigma + dot(dr, dr) / tau + delta * dot(ray, ray)
    is_solved = dot(defect, defect) / rows.sigma <= 0.25 * moved
    is_solved |= dot(defect, defect) <= 1e-26 * dot(rows.y, rows.y)
    growth = xp.where(rows.steps <= 3, 5.0, xp.where(rows.steps <= 10, 2.5, 1.2))
    # Where only one of x and λ is still moving, it is that one's step which should grow.
    balance = (
        xp.clip(ratio(dot(dx, dx) + dot(dr, dr), dot(ray, ray)) ** 0.5 / rows.sigma, 1e-2, 1e2)
        ** 0.5
    )
    growth = xp.where((balance < 0.2) | (balance > 5), 1.0, growth)
    rows.sigma = xp.where(is_solved, xp.clip(rows.sigma * balance, 1e-40, 1e40), rows.sigma)
    rows.boost = xp.where(is_solved, xp.minimum(rows.boost * growth, _MAX_BOOST), rows.boost)
    rows.x, rows.r = xp.where(is_solved, x, rows.x), xp.where(is_solved, r, rows.r)
    rows.centre, rows.steps = xp.where(is_solved, rows.dual, rows.centre), rows.steps * ~is_solved
    return x, ray


def _signal_curvature(atoms: Array, pushed: Array, x: Array) -> Array:
    """A J Aᵀ for each row, where J is the derivative of soft thresholding at ``pushed``."""
    places, is_used = packed(x != 0)
    columns = atoms[places]
    if x.dtype.kind != "c":
        radial = columns[:, :, 0] * is_used[:, :, None]
        return cast(Array, radial.transpose(0, 2, 1) @ radial)
    x, pushed = x[row_numbers(x), places, None], pushed[row_numbers(x), places, None]
    phase, real, imaginary = direction(x), columns[:, :, 0], columns[:, :, 1]
    radial = phase.real * real + phase.imag * imaginary
    tangential = (phase.real * imaginary - phase.imag * real) * ratio(abs(x), abs(pushed)) ** 0.5
    return cast(
        Array, radial.transpose(0, 2, 1) @ radial + tangential.transpose(0, 2, 1) @ tangential
    )
