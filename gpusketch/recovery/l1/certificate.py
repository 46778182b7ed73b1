"""The proof of optimality: a feasible x whose ℓ1 norm meets a lower bound from the dual problem.

Any λ gives the bound ``(Re⟨y, λ⟩ - noise ‖λ‖_q) / max(|Aᴴλ| / weights)``, so nothing that a
solver claims has to be trusted.
"""

from typing import cast

from gpusketch.arrays import Array
from gpusketch.recovery.ball import dual_exponent
from gpusketch.recovery.measurement import Map
from gpusketch.recovery.problem import Outcome, Problem, Status
from gpusketch.recovery.rows import Rows, dot, largest, norm, ratio, store, total

_ABSURD = 1e9  # A solution this many times larger than its readings would be rounding error.


class Certificate:
    """Keeps the best x of each row, and the best bound with its ``dual`` vector.

    ``rows`` hold an ``index``, ``y``, ``noise`` and the ``weights`` of the ℓ1 norm. ``unwhiten``
    turns readings back into the caller's, in which feasibility is judged.
    """

    def __init__(self, problem: Problem, rows: Rows, unwhiten: Map | None = None) -> None:
        xp, n_rows = problem.A.xp, len(rows.y)
        self.problem, self.outcome = problem, Outcome(problem.A, n_rows)
        self.dual, self.is_noisy = xp.zeros_like(rows.y), bool(rows.noise.any())
        self._original: Map = unwhiten or (lambda y: y)
        self._bound, self._objective = xp.zeros((n_rows, 1)), xp.zeros((n_rows, 1))
        self._misfit = xp.full((n_rows, 1), xp.inf)
        self._is_polished = xp.zeros(n_rows, bool)
        # A sparse x that misses y by single-precision rounding is worth more than a closer one.
        self.polished_aim = min(problem.tolerance, max(problem.aim, 1e-6))

    def offer_dual(self, rows: Rows, dual: Array, correlations: Array) -> None:
        """Raise the lower bounds with λ = ``dual``, whose Aᴴλ is ``correlations``."""
        problem = self.problem
        gain = dot(rows.y, dual) - rows.noise * norm(dual, dual_exponent(problem.p))
        bound = ratio(gain, largest(problem.size(correlations) / rows.weights))
        is_higher = bound > self._bound[rows.index]
        store(self._bound, rows.index, is_higher, bound)
        store(self.dual, rows.index, is_higher, dual)

    def offer_primal(
        self, rows: Rows, x: Array, residual: Array | None = None, is_polished: bool = False
    ) -> None:
        """Keep x where it is nearer to a proof; a polished x wins wherever it is near enough."""
        residual = rows.y - self.problem.A.apply(x) if residual is None else residual
        misfit, objective = self.misfit(rows, residual), total(abs(x) * rows.weights)
        error = self._error(rows, misfit, objective)
        is_final = (error <= self.polished_aim) & is_polished
        is_better = is_final | (error <= self.error(rows))
        store(self._is_polished, rows.index, is_final[:, 0], True)
        store(self.outcome.x, rows.index, is_better, x)
        store(self._misfit, rows.index, is_better, misfit)
        store(self._objective, rows.index, is_better, objective)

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
        is_refuted = refutes(self.problem, rows, ray, correlations)
        store(self.outcome.status, rows.index, is_refuted, int(Status.INFEASIBLE))
        store(self.outcome.x, rows.index, is_refuted[:, None], x)
        return is_refuted

    def _error(self, rows: Rows, misfit: Array, objective: Array) -> Array:
        xp, bound = self.problem.A.xp, self._bound[rows.index]
        return xp.maximum(misfit, ratio(abs(objective - bound), xp.maximum(objective, bound)))


def refutes(problem: Problem, rows: Rows, ray: Array, correlations: Array) -> Array:
    """Whether ``ray``, whose Aᴴ is ``correlations``, parts y from everything that A can give."""
    allowance = rows.noise + max(problem.tolerance, 1e-12) * norm(rows.y, problem.p)
    gain = dot(rows.y, ray) - allowance * norm(ray, dual_exponent(problem.p))
    reach = _ABSURD * norm(rows.y) * largest(problem.size(correlations))
    return cast(Array, ((gain > 0) & (gain > reach))[:, 0])
