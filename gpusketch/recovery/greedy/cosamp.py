"""CoSaMP (Needell and Tropp): try the 2k best new columns beside the k in use, and keep k."""

from gpusketch.recovery.greedy.loop import keep_largest, refit, room, scores
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, top


def step(problem: Problem, rows: Rows) -> None:
    refit(problem, rows, (rows.x != 0) | top(scores(problem, rows), room(problem)))
    keep_largest(problem, rows)
