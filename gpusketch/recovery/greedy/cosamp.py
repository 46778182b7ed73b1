"""CoSaMP (Needell and Tropp): try the 2k best new columns beside the k in use, and keep k."""

from gpusketch.recovery.greedy.loop import grow_and_prune, room, scores
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, top


def step(problem: Problem, rows: Rows) -> None:
    # A fit on nearly as many columns as there are readings would amplify every error.
    count = min(2 * problem.sparsity, (room(problem) + 1) // 2)
    grow_and_prune(problem, rows, top(scores(problem, rows), count))
