"""The proof of optimality: a feasible x whose ℓ1 norm meets a lower bound from the dual problem.

Any λ gives the bound (Re⟨y, λ⟩ - noise ‖λ‖_q) / max |Aᴴλ| / weights, so nothing that a solver
claims has to be trusted.
"""

from typing import cast

from gpusketch.arrays import Array, DType
from gpusketch.recovery.ball import dual_exponent
from gpusketch.recovery.problem import Outcome, Problem, Status
from gpusketch.recovery.rows import Rows, dot, largest, norm, ratio, total

_ABSURD = 1e9  # A solution this many times larger than its readings would be rounding error.


class Certificate:
    """Keeps the best x and the best bound of each row.

    ``unwhiten`` turns readings back into the caller's, in which feasibility is judged.
    """

    def __init__(
        self, problem: Problem, n_rows: int, unwhiten: Array | None, y_dtype: DType
    ) -> None:
        xp = problem.A.xp
        self.problem, self.outcome = problem, Outcome(problem.A, n_rows)
        self._unwhiten, self._y_dtype = unwhiten, y_dtype
        self._bound, self._objective = xp.zeros((n_rows, 1)), xp.zeros((n_rows, 1))
        self._misfit = xp.full((n_rows, 1), xp.inf)
        self._is_polished = xp.zeros(n_rows, bool)
        self.slack = max(problem.tolerance, 1e-12)  # Less proves nothing to be infeasible.
        # A sparse x that misses y by single-precision rounding is worth more than a closer one.
        self.polished_aim = min(problem.tolerance, max(problem.aim, 1e-6))

    def offer_dual(self, rows: Rows, dual: Array, correlations: Array) -> None:
        """Raise the lower bounds with λ = ``dual``, whose Aᴴλ is ``correlations``."""
        problem, xp = self.problem, self.problem.A.xp
        gain = dot(rows.y, dual) - rows.noise * norm(dual, dual_exponent(problem.p))
        bound = ratio(gain, largest(problem.size(correlations) / problem.weights))
        self._bound[rows.index] = xp.fmax(self._bound[rows.index], bound)

    def offer_primal(self, rows: Rows, x: Array, is_polished: bool = False) -> None:
        """Keep x where it is nearer to a proof; a polished x wins wherever it is near enough."""
        misfit, objective = self.misfit(rows, rows.y - self.problem.A.apply(x)), self._norm(x)
        error = self._error(rows, misfit, objective)[:, 0]
        is_final = (error <= self.polished_aim) & is_polished
        is_better = is_final | (error <= self.error(rows)[:, 0])
        places = rows.index[is_better]
        self._is_polished[rows.index[is_final]] = True
        self.outcome.x[places] = x[is_better]
        self._misfit[places], self._objective[places] = misfit[is_better], objective[is_better]

    def misfit(self, rows: Rows, residual: Array) -> Array:
        return self.problem.misfit(self._original(residual), self._original(rows.y), rows.noise)

    def error(self, rows: Rows) -> Array:
        """The larger of the relative infeasibility and the relative gap of each row's best x."""
        return self._error(rows, self._misfit[rows.index], self._objective[rows.index])

    def is_proved(self, rows: Rows) -> Array:
        return cast(
            Array, (self.error(rows)[:, 0] <= self.problem.aim) | self._is_polished[rows.index]
        )

    def is_close(self, rows: Rows) -> Array:
        """Within the tolerance, though perhaps not yet at the aim."""
        return self.error(rows)[:, 0] <= self.problem.tolerance

    def refute(self, rows: Rows, x: Array, ray: Array, correlations: Array) -> Array:
        """Mark and return the rows where ``ray`` shows that no x fits. They keep ``x``."""
        problem = self.problem
        allowance = rows.noise + self.slack * norm(rows.y, problem.p)
        gain = dot(rows.y, ray) - allowance * norm(ray, dual_exponent(problem.p))
        reach = _ABSURD * norm(rows.y) * largest(problem.size(correlations))
        is_refuted = ((gain > 0) & (gain > reach))[:, 0]
        places = rows.index[is_refuted]
        self.outcome.status[places] = int(Status.INFEASIBLE)
        self.outcome.x[places] = x[is_refuted]
        return cast(Array, is_refuted)

    def _error(self, rows: Rows, misfit: Array, objective: Array) -> Array:
        xp, bound = self.problem.A.xp, self._bound[rows.index]
        return xp.maximum(misfit, ratio(abs(objective - bound), xp.maximum(objective, bound)))

    def _norm(self, x: Array) -> Array:
        return total(abs(x) * self.problem.weights)

    def _original(self, y: Array) -> Array:
        return y if self._unwhiten is None else (y @ self._unwhiten).view(self._y_dtype)
