"""Orthogonal matching pursuit: add the one column that best matches the residual."""

from gpusketch.arrays import Array
from gpusketch.recovery.greedy.loop import refit, scores
from gpusketch.recovery.problem import Problem
from gpusketch.recovery.rows import Rows, dot, flat, ratio, row_numbers, top, total

MAX_BASIS_ENTRIES = 2**24


def basis_entries(problem: Problem) -> int:
    """The size of one row's orthonormal basis, or zero if none is kept."""
    entries = problem.sparsity * problem.A.parts * problem.A.real_rows
    return 0 if problem.nonnegative or entries > MAX_BASIS_ENTRIES else entries


def step(problem: Problem, rows: Rows) -> None:
    matches = scores(problem, rows)
    if basis_entries(problem):
        _extend_basis(problem, rows, matches)
    else:
        has_room = total(rows.x != 0) < problem.sparsity
        refit(problem, rows, (rows.x != 0) | top(matches * has_room, 1))


def _extend_basis(problem: Problem, rows: Rows, matches: Array) -> None:
    """Gram-Schmidt: row i of ``basis`` is the chosen columns mixed by row i of ``mixes``."""
    A, xp, n_rows = problem.A, problem.A.xp, len(matches)
    if not hasattr(rows, "basis"):
        order = problem.sparsity * A.parts
        rows.basis = xp.zeros((n_rows, order, A.real_rows))
        rows.mixes, rows.fit = xp.zeros((n_rows, order, order)), xp.zeros((n_rows, order))
        rows.chosen = xp.zeros((n_rows, 0), int)
    count = rows.chosen.shape[1]
    if count == problem.sparsity:
        return
    matches[row_numbers(matches), rows.chosen] = -1
    best = matches.argmax(axis=1)
    rows.chosen = xp.concatenate([rows.chosen, best[:, None]], axis=1)
    columns, residual = A.columns(best), flat(rows.residual)
    for part in range(A.parts):
        slot, column = count * A.parts + part, columns[:, part]
        basis, mix = rows.basis[:, : slot + 1], rows.mixes[:, slot : slot + 1]
        overlaps = xp.zeros((n_rows, 1, slot + 1))
        for _ in range(2):  # Once more removes what rounding left.
            overlap = column[:, None, :] @ basis.transpose(0, 2, 1)
            column, overlaps = column - (overlap @ basis)[:, 0], overlaps + overlap
        length = dot(column, column) ** 0.5
        scale = ratio(length > 1e-10, length)  # A dependent column gets no weight.
        mix -= overlaps @ rows.mixes[:, : slot + 1]
        mix[:, :, slot] = 1
        mix *= scale[:, :, None]
        basis[:, slot] = column = column * scale
        share = dot(column, residual)
        residual = residual - share * column
        rows.fit += share * mix[:, 0]
    rows.residual = residual.view(A.y_dtype)
    rows.x[row_numbers(matches), rows.chosen] = rows.fit.view(A.x_dtype)[:, : count + 1]
