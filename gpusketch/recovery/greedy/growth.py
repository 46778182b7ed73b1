"""Stop on the noise alone: raise the sparsity until a fit is found, then drop what it can spare."""

from dataclasses import replace

from gpusketch.arrays import Array
from gpusketch.recovery.greedy import loop, omp
from gpusketch.recovery.problem import Outcome, Problem, Status
from gpusketch.recovery.rows import Rows, total


def run(step: loop.Step, problem: Problem, y: Array, noise: Array) -> Outcome:
    """As `loop.run`, where the sparsity of ``problem`` is only the most that may be tried."""
    xp, outcome = problem.A.xp, Outcome(problem.A, len(y))
    everything = rows = Rows(index=xp.arange(len(y)), y=y, noise=noise)
    # OMP stops at its first fit whatever it is allowed, so for it the limit only bounds memory.
    sparsity, growth = (64, 4.0) if step is omp.step else (4, 1.5)
    steps_left = problem.max_iterations
    while len(rows.index) and steps_left > 0:
        sparsity = min(sparsity, problem.sparsity)
        trial = replace(problem, sparsity=sparsity, max_iterations=steps_left)
        part = loop.run(step, trial, rows.y, rows.noise)
        outcome.x[rows.index] = part.x
        outcome.iterations[rows.index] += part.iterations
        outcome.status[rows.index] = part.status
        steps_left -= int(part.iterations.max())
        rows = rows.take(part.status == int(Status.NO_SPARSE_FIT))
        if sparsity == problem.sparsity:
            break
        sparsity = int(sparsity * growth)
    if steps_left <= 0:
        outcome.status[rows.index] = int(Status.ITERATION_LIMIT)
    rows = everything.take(outcome.status == int(Status.CONVERGED))
    if step is not omp.step and len(rows.index):
        outcome.x[rows.index] = _trimmed(problem, rows, outcome.x[rows.index])
    return outcome


def _trimmed(problem: Problem, rows: Rows, x: Array) -> Array:
    """The fit on the fewest of the largest entries of x that is within the noise, by bisection."""
    xp, enough = problem.A.xp, total(x != 0)
    too_few, ranks = xp.zeros_like(enough), xp.argsort(xp.argsort(-abs(x), axis=1), axis=1)
    for _ in range(int(enough.max()).bit_length()):
        count, trial = (too_few + enough + 1) // 2, Rows(y=rows.y, x=x)
        loop.refit(problem, trial, ranks < count)
        fits = problem.misfit(trial.residual, rows.y, rows.noise) <= problem.aim
        x = xp.where(fits, trial.x, x)
        too_few, enough = xp.where(fits, too_few, count), xp.where(fits, count, enough)
    return x
