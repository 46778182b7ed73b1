"""ℓ1 minimisation: stages from the cheapest on, each for the rows that none before has proved.

A stage may change the problem as it likes. What it finds counts only through one certificate
for the caller's own A and y, which allows for the rounding error in y.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from gpusketch.arrays import Array, namespace
from gpusketch.recovery.ball import dual_exponent
from gpusketch.recovery.l1 import newton, passing, splitting
from gpusketch.recovery.l1.certificate import Certificate, refutes
from gpusketch.recovery.l1.metric import Metric, estimated_metric, exact_metric
from gpusketch.recovery.l1.polish import polish, sharpen
from gpusketch.recovery.l1.whitening import Whitening
from gpusketch.recovery.problem import Outcome, Problem, Status
from gpusketch.recovery.rows import Rows, norm, ratio, store

_LATEST_HANDOVER = 500
_FEWEST_USEFUL_STEPS = 150  # Estimating the metric alone costs about 50.
_ROWS_WORTH_A_COPY = 8  # From here on, gathering columns where they lie costs more than a copy.


class Attempt(NamedTuple):
    outcome: Outcome
    dual: Array
    is_factored: bool = False
    error_share: Array | float = 1.0
    """How much of the rounding error in y can reach the bound that ``dual`` gives."""


Stage = Callable[[Rows, int], Attempt | None]
"""Spends at most so many steps on the rows, or gives None if it has nothing to offer them."""


class BasisPursuit:
    """Factors A at most once, for any number of batches. A batch has noise in all rows or none."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __call__(self, batch: Rows) -> Outcome:
        """``batch`` holds ``y``, ``noise`` and ``weights``."""
        problem = self._problem
        rows = _numbered(batch)
        verdict = Certificate(problem, rows)
        outcome, steps_left = verdict.outcome, problem.max_iterations
        stages: list[Stage] = [self._passing, self._unfactored, self._factored, self._at_rounding]
        for stage in stages:
            if (attempt := stage(_numbered(rows), steps_left)) is None:
                continue
            rows = rows.take(~self._judge(verdict, rows, attempt))
            if len(rows.index) == 0:
                break
            steps_left = problem.max_iterations - int(outcome.iterations[rows.index].max())
            if steps_left <= 0:
                break
        reason = Status.PRECISION_LIMIT if steps_left > 0 else Status.ITERATION_LIMIT
        outcome.status[rows.index] = int(reason)
        return outcome

    def _judge(self, verdict: Certificate, rows: Rows, attempt: Attempt) -> Array:
        """Check an attempt against the caller's problem, and return which rows it settles."""
        A, outcome, found = self._problem.A, verdict.outcome, attempt.outcome
        allowed = A.xp.maximum(rows.noise, attempt.error_share * self._rounding(rows))
        dual = attempt.dual
        verdict.offer_dual(Rows(**{**vars(rows), "noise": allowed}), dual, A.adjoint(dual))
        verdict.offer_primal(rows, found.x)
        if attempt.is_factored and not verdict.is_noisy:
            sharpen(verdict, Rows(**vars(rows), x=found.x))
        is_refuted = found.status == int(Status.INFEASIBLE)
        is_proved = verdict.is_close(rows) & ~is_refuted
        outcome.iterations[rows.index] += found.iterations
        store(outcome.x, rows.index, is_refuted[:, None], found.x)
        store(outcome.status, rows.index, is_refuted, int(Status.INFEASIBLE))
        store(outcome.status, rows.index, is_proved, int(Status.CONVERGED))
        is_settled: Array = is_proved | is_refuted
        return is_settled

    def _rounding(self, rows: Rows) -> Array:
        return self._problem.rounding * norm(rows.y, self._problem.p)

    def _passing(self, rows: Rows, limit: int) -> Attempt | None:
        if not passing.suits(self._problem, bool(rows.noise.any())):
            return None
        certificate = Certificate(self._unbuilt_for(rows), rows)
        passing.run(certificate, rows, limit)
        return Attempt(certificate.outcome, certificate.dual)

    def _unfactored(self, rows: Rows, limit: int) -> Attempt | None:
        """Split with products alone: for a small A, until that has cost as much as factoring."""
        if self._problem.A.is_small:
            if (worth := self._steps_worth_factoring(len(rows.y))) < _FEWEST_USEFUL_STEPS:
                return None
            limit = min(limit, worth)
        certificate = Certificate(self._unbuilt_for(rows), rows)
        splitting.run(certificate, self._estimated_metric, rows, limit)
        return Attempt(certificate.outcome, certificate.dual)

    def _factored(self, rows: Rows, limit: int) -> Attempt | None:
        if not self._problem.A.is_small:
            return None
        if not rows.noise.any():
            return self._whitened(rows, limit)
        certificate = Certificate(self._built, rows)
        _split_then_newton(certificate, self._exact_metric, rows, limit)
        return Attempt(certificate.outcome, certificate.dual, is_factored=True)

    def _whitened(self, rows: Rows, limit: int) -> Attempt:
        problem, whitening, xp = self._built, self._whitening, self._problem.A.xp
        white = Rows(**{**vars(rows), "y": whitening.whiten(rows.y)})
        certificate = Certificate(replace(problem, A=whitening.A), white, whitening.unwhiten)
        _split_then_newton(certificate, Metric(1.0), white, limit)
        # Only the caller's equations can show that nothing fits.
        outcome, ray = certificate.outcome, whitening.ray(rows.y)
        is_refuted = refutes(problem, rows, ray, problem.A.adjoint(ray))
        outcome.status = xp.where(is_refuted, int(Status.INFEASIBLE), int(Status.ITERATION_LIMIT))
        dual, sizes = whitening.original_dual(certificate.dual), whitening.row_sizes
        p, q = problem.p, dual_exponent(problem.p)
        share = ratio(
            norm(rows.y / sizes, p) * norm(dual * sizes, q), norm(rows.y, p) * norm(dual, q)
        )
        return Attempt(outcome, dual, is_factored=True, error_share=xp.minimum(share, 1))

    def _at_rounding(self, rows: Rows, limit: int) -> Attempt | None:
        """Where the rounding error in y matters, it is solved for as noise."""
        if not (rows.noise < self._rounding(rows)).any():
            return None
        rows.noise = self._problem.A.xp.maximum(rows.noise, self._rounding(rows))
        return self._factored(rows, limit) or self._unfactored(rows, limit)

    def _steps_worth_factoring(self, n_rows: int) -> int:
        """Both costs are counted in entries of a matrix that is read from memory."""
        A = self._problem.A
        step = 10**5 + 50 * n_rows * A.shape[1] * A.parts
        if A.gather is not None:
            step += A.entries * (8 + n_rows) // 8
        return (A.entries + 2 * A.real_rows**2) * A.real_rows // 8 // step

    def _unbuilt_for(self, rows: Rows) -> Problem:
        is_dense = self._problem.A.gather is not None
        return self._built if is_dense and len(rows.y) >= _ROWS_WORTH_A_COPY else self._problem

    @cached_property
    def _atoms(self) -> Array:
        return self._problem.A.all_columns()

    @cached_property
    def _built(self) -> Problem:
        return replace(self._problem, A=self._problem.A.with_atoms(self._atoms))

    @cached_property
    def _whitening(self) -> Whitening:
        cut = max(1e-13, 0.3 * self._problem.rounding / self._problem.tolerance)
        return Whitening(self._problem.A, self._atoms, cut)

    @cached_property
    def _exact_metric(self) -> Metric:
        return exact_metric(self._problem.A, self._atoms)

    @cached_property
    def _estimated_metric(self) -> Metric:
        return estimated_metric(self._problem.A)


def _numbered(rows: Rows) -> Rows:
    return Rows(**{**vars(rows), "index": namespace(rows.y).arange(len(rows.y))})


def _split_then_newton(certificate: Certificate, metric: Metric, rows: Rows, limit: int) -> None:
    handover = min(limit, max(200, 2 * certificate.problem.A.real_rows), _LATEST_HANDOVER)
    left = splitting.run(certificate, metric, rows, handover)
    if len(left.index) and handover < limit:
        left = newton.run(certificate, left, min(newton.MAX_STEPS, limit - handover))
        polish(certificate, metric, left.take(certificate.is_proved(left)))
