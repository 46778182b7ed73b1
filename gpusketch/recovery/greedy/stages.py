"""What StOMP and ROMP share: a pool of columns that grows by stages, past the sparsity."""

from collections.abc import Callable

from gpusketch.arrays import Array
from gpusketch.recovery.greedy.loop import keep_largest, refit, room, scores
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, top, total


def stage(problem: Problem, rows: Rows, select: Callable[[Array, Rows], Array]) -> None:
    """Add the columns that ``select(scores, pool)`` marks, and keep the pool's best as x.

    The published methods stop when the pool is full. Here it is cut back to x and grows again.
    """
    xp, spare = problem.A.xp, room(problem)
    if not hasattr(rows, "pool_x"):
        rows.pool_x, rows.pool_residual = rows.x, rows.residual
    pool = Rows(y=rows.y, x=rows.pool_x, residual=rows.pool_residual)
    matches = scores(problem, pool)
    refit(problem, pool, (pool.x != 0) | top(matches * select(matches, pool), spare))
    rows.x, rows.residual = pool.x, pool.residual
    keep_largest(problem, rows)
    is_full = total(pool.x != 0) >= min(8 * problem.sparsity, 0.65 * problem.A.capacity)
    rows.is_growing = ~is_full[:, 0] & (total(pool.x != 0) > total(rows.pool_x != 0))[:, 0]
    rows.pool_x = xp.where(is_full, rows.x, pool.x)
    rows.pool_residual = xp.where(is_full, rows.residual, pool.residual)
