"""Hard thresholding pursuit (Foucart): threshold a gradient step, then fit on its support."""

from gpusketch.recovery.greedy.loop import refit
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, top


def step(problem: Problem, rows: Rows) -> None:
    length = 1.0 if problem.step is None else problem.step
    moved = rows.x + length * problem.A.adjoint(rows.residual)
    refit(problem, rows, top(problem.size(moved), problem.sparsity))
