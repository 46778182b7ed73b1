"""What the greedy and thresholding methods share: the loop, its stopping rules, and refitting."""

from collections.abc import Callable
from typing import cast

from gpusketch.arrays import Array
from gpusketch.recovery.problem import Outcome, Problem, Status
from gpusketch.recovery.rows import Rows, dot, is_time_to_look, top
from gpusketch.recovery.support import Support

Step = Callable[[Problem, Rows], None]
"""Replaces ``rows.x`` and ``rows.residual``, which is y - Ax, by better ones."""

_PATIENCE = 10  # Steps without a smaller residual, after which a row is given up.


def run(step: Step, problem: Problem, y: Array, noise: Array) -> Outcome:
    """Repeat ``step`` on each row until a sparse x fits, or no progress is made."""
    A, xp = problem.A, problem.A.xp
    outcome = Outcome(A, len(y))
    rows = Rows(index=xp.arange(len(y)), y=y, noise=noise, x=A.zeros(len(y)), residual=y)
    rows.best, rows.idle = dot(y, y)[:, 0], xp.zeros(len(y), int)
    rows.is_growing, rows.is_live = xp.zeros(len(y), bool), xp.ones(len(y), bool)
    rows.best_x, rows.status = A.zeros(len(y)), outcome.status.copy()
    for iteration in range(1, problem.max_iterations + 1):
        before = rows.residual
        step(problem, rows)
        outcome.iterations[rows.index] += rows.is_live
        _review(problem, rows, rows.residual - before)
        is_last = iteration == problem.max_iterations
        if is_last or (is_time_to_look(xp, iteration) and not rows.is_live.all()):
            outcome.x[rows.index], outcome.status[rows.index] = rows.best_x, rows.status
            rows = rows.take(rows.is_live)
            if len(rows.index) == 0:
                break
    _finish(problem, outcome, y, noise)
    return outcome


def _review(problem: Problem, rows: Rows, change: Array) -> None:
    """Note each row's best x, and whether it is over. Later steps then count for nothing."""
    xp, energy = problem.A.xp, dot(rows.residual, rows.residual)[:, 0]
    fits = problem.misfit(rows.residual, rows.y, rows.noise)[:, 0] <= problem.aim
    xp.copyto(rows.best_x, rows.x, where=(rows.is_live & (fits | (energy < rows.best)))[:, None])
    rows.idle = xp.where(energy < (1 - 1e-6) * rows.best, 0, rows.idle + 1)
    rows.best = xp.minimum(rows.best, energy)
    is_stuck = (rows.idle >= _PATIENCE) | (dot(change, change)[:, 0] <= 1e-20 * energy)
    is_stuck &= ~rows.is_growing | (rows.idle >= 3 * _PATIENCE)
    has_diverged = energy > 1e4 * dot(rows.y, rows.y)[:, 0]
    is_over = rows.is_live & (fits | is_stuck | has_diverged)
    rows.status = xp.where(is_over, int(Status.NO_SPARSE_FIT), rows.status)
    if problem.step is not None:
        is_worse = has_diverged | (energy > 2 * rows.best)
        rows.status = xp.where(is_over & is_worse, int(Status.DIVERGED), rows.status)
    rows.is_live = rows.is_live & ~is_over


def _finish(problem: Problem, outcome: Outcome, y: Array, noise: Array) -> None:
    """Judge every row afresh, and take those that fit to the least-squares fit on their support."""
    residual = y - problem.A.apply(outcome.x)
    misfit = problem.misfit(residual, y, noise)[:, 0]
    outcome.status[misfit <= problem.tolerance] = int(Status.CONVERGED)
    is_rough = (misfit <= problem.tolerance) & (dot(residual, residual) > 1e-28 * dot(y, y))[:, 0]
    if is_rough.any():
        everything = Rows(index=problem.A.xp.arange(len(y)), y=y, noise=noise, x=outcome.x)
        rows = everything.take(is_rough)
        refit(problem, rows, rows.x != 0)
        still_fits = problem.misfit(rows.residual, rows.y, rows.noise)[:, 0] <= problem.tolerance
        outcome.x[rows.index[still_fits]] = rows.x[still_fits]


def scores(problem: Problem, rows: Rows) -> Array:
    """How well each unused column matches the residual."""
    return cast(Array, problem.size(problem.A.adjoint(rows.residual)) * (rows.x == 0))


def refit(problem: Problem, rows: Rows, mask: Array) -> None:
    """Least squares on ``mask``, less any columns that come out negative where they may not."""
    A = problem.A
    while True:
        start = rows.x * mask
        change, rows.residual = Support(A, mask).fit(rows.y - A.apply(start), accuracy=1e-13)
        rows.x = start + change
        if not (problem.nonnegative and (rows.x < 0).any()):
            return
        mask = rows.x > 0


def keep_largest(problem: Problem, rows: Rows) -> None:
    """Cut a least-squares fit down to its ``sparsity`` largest entries, and fit again."""
    kept = top(abs(rows.x), problem.sparsity)
    if (kept != (rows.x != 0)).any():
        refit(problem, rows, kept)


def room(problem: Problem) -> int:
    """How many columns a step may try beside a full support.

    A fit on nearly as many columns as there are readings would amplify every error.
    """
    return max(1, min(2 * problem.sparsity, (problem.A.capacity - problem.sparsity + 1) // 2))
