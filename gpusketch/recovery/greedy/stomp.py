"""Stagewise OMP (Donoho, Tsaig, Drori and Starck): add every column that stands out from chance."""

from gpusketch.recovery.greedy.loop import grow_and_prune, room, scores
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, largest, norm, top

_DEVIATIONS = 2.5


def step(problem: Problem, rows: Rows) -> None:
    matches = scores(problem, rows)
    chance = norm(rows.residual) * (problem.A.parts / problem.A.real_rows) ** 0.5
    # The best column is always taken, so that a stage cannot be empty.
    bar = problem.A.xp.minimum(_DEVIATIONS * chance, largest(matches))
    grow_and_prune(problem, rows, top(matches * (matches >= bar), room(problem)))
