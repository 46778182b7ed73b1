"""Iterative hard thresholding: normalised (Blumensath and Davies), or GraDeS with a fixed step."""

from gpusketch.arrays import Array
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, dot, ratio, top, total

_MAX_HALVINGS = 40


def step(problem: Problem, rows: Rows) -> None:
    A = problem.A
    gradient = A.adjoint(rows.residual)
    length = step_length(problem, rows, gradient)
    for _ in range(_MAX_HALVINGS):
        x = threshold(problem, rows.x + length * gradient)
        change = x - rows.x
        image = A.apply(change)
        if problem.step is not None:
            break
        # A step that changes the support is sure to descend only if it is this short.
        has_moved = total((x != 0) != (rows.x != 0)) > 0
        is_too_long = has_moved & (length * dot(image, image) > 0.99 * dot(change, change))
        if not is_too_long.any():
            break
        length = A.xp.where(is_too_long, length / 2, length)
    rows.x, rows.residual = x, rows.residual - image


def step_length(problem: Problem, rows: Rows, gradient: Array) -> Array | float:
    """The caller's step, or the best one along the gradient on the current support."""
    if problem.step is not None:
        return problem.step
    mask = rows.x != 0
    is_short = total(mask) < problem.sparsity
    if is_short.any():
        mask = mask | (is_short & top(problem.size(gradient), problem.sparsity))
    restricted = gradient * mask
    image = problem.A.apply(restricted)
    return ratio(dot(restricted, restricted), dot(image, image))


def threshold(problem: Problem, x: Array) -> Array:
    return x * top(problem.size(x), problem.sparsity)
