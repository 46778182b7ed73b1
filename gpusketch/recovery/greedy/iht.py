"""Iterative hard thresholding: normalised (Blumensath and Davies), or GraDeS with a fixed step."""

from gpusketch.arrays import NUMPY, Array
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, dot, ratio, top, total

_TRIALS = 2


def step(problem: Problem, rows: Rows) -> None:
    """A row whose trials are all too long stays where it is, and goes on halving next time."""
    A, xp = problem.A, problem.A.xp
    gradient = A.adjoint(rows.residual)
    if problem.step is not None:
        x = threshold(problem, rows.x + problem.step * gradient)
        rows.x, rows.residual = x, rows.residual - A.apply(x - rows.x)
        return
    best, caution = best_length(problem, rows, gradient), getattr(rows, "caution", 1.0)
    for _ in range(_TRIALS):
        x = threshold(problem, rows.x + caution * best * gradient)
        change = x - rows.x
        image = A.apply(change)
        # A step that changes the support is sure to descend only if it is this short.
        is_too_long = caution * best * dot(image, image) > 0.99 * dot(change, change)
        is_too_long &= total((x != 0) != (rows.x != 0)) > 0
        caution = caution / (1 + is_too_long)
        if xp is NUMPY and not is_too_long.any():  # On a GPU, asking would be a wait.
            break
    rows.caution, rows.is_growing = xp.where(is_too_long, caution, 1.0), is_too_long[:, 0]
    rows.x, rows.residual = xp.where(is_too_long, rows.x, x), rows.residual - image * ~is_too_long


def best_length(problem: Problem, rows: Rows, gradient: Array) -> Array:
    """The best step along the gradient on the current support."""
    mask = rows.x != 0
    is_short = total(mask) < problem.sparsity
    if problem.A.xp is not NUMPY or is_short.any():
        mask = mask | (is_short & top(problem.size(gradient), problem.sparsity))
    restricted = gradient * mask
    image = problem.A.apply(restricted)
    return ratio(dot(restricted, restricted), dot(image, image))


def threshold(problem: Problem, x: Array) -> Array:
    return x * top(problem.size(x), problem.sparsity)
