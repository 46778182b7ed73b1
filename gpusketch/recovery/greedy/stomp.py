"""Stagewise OMP (Donoho, Tsaig, Drori and Starck): add every column that stands out from chance."""

from gpusketch.arrays import Array
from gpusketch.recovery.greedy.stages import stage
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, largest, norm

_DEVIATIONS = 2.5


def step(problem: Problem, rows: Rows) -> None:
    def select(matches: Array, pool: Rows) -> Array:
        chance = norm(pool.residual) * (problem.A.parts / problem.A.real_rows) ** 0.5
        # The best column is always taken, so that a stage cannot be empty.
        return matches >= problem.A.xp.minimum(_DEVIATIONS * chance, largest(matches))

    stage(problem, rows, select)
