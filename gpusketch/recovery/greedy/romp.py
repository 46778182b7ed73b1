"""Regularised OMP (Needell and Vershynin): add the strongest group of comparable columns."""

from gpusketch.arrays import Array, namespace
from gpusketch.recovery.greedy.stages import stage
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, row_numbers, top, total


def step(problem: Problem, rows: Rows) -> None:
    stage(problem, rows, lambda matches, _: comparable(matches, problem.sparsity))


def comparable(matches: Array, count: int) -> Array:
    """Among the ``count`` best matches, the set within a factor of two that has most energy."""
    xp, rows = namespace(matches), row_numbers(matches)
    is_candidate = top(matches, count)
    values = xp.sort(matches * is_candidate, axis=1)[:, -count:]
    # Sorting the values among their doubles finds where each one's group ends.
    order = xp.argsort(xp.concatenate([values, 2 * values], axis=1), axis=1, kind="stable")
    ends = xp.argsort(order, axis=1)[:, count:] - xp.arange(count)
    sums = xp.cumsum(values**2, axis=1)
    energies = sums[rows, ends - 1] - sums + values**2
    lowest = total(values * (xp.arange(count) == energies.argmax(axis=1)[:, None]))
    return is_candidate & (matches >= lowest) & (matches <= 2 * lowest)
