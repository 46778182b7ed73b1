"""ℓ1 minimisation: splitting first, with polishing as it goes, then Newton steps if A is small."""

from dataclasses import replace
from functools import cached_property

from gpusketch.arrays import Array
from gpusketch.recovery.l1 import newton, splitting
from gpusketch.recovery.l1.certificate import Certificate
from gpusketch.recovery.l1.metric import Metric, estimated_metric, exact_metric, whiten
from gpusketch.recovery.l1.polish import polish
from gpusketch.recovery.measurement import Measurement
from gpusketch.recovery.problem import Outcome, Problem, Status
from gpusketch.recovery.rows import Rows, flat

_LATEST_HANDOVER = 500


class BasisPursuit:
    """Factors A once, for any number of batches. A batch has noise in every row or in none."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._is_small = problem, problem.A.is_small

    def __call__(self, y: Array, noise: Array) -> Outcome:
        problem, xp = self._problem, self._problem.A.xp
        rows = Rows(index=xp.arange(len(y)), y=y, noise=noise)
        if self._is_small and not noise.any():
            white, to_white, unwhiten = self._whitening
            rows.y, metric = flat(y) @ to_white, Metric(1.0)
            certificate = Certificate(replace(problem, A=white), len(y), unwhiten, y.dtype)
            unreachable = y - (rows.y @ unwhiten).view(y.dtype)
            is_inconsistent = problem.misfit(unreachable, y, noise)[:, 0] > certificate.slack
        else:
            certificate, metric = Certificate(problem, len(y), None, y.dtype), self._metric
            is_inconsistent = xp.zeros(len(y), bool)

        limit = problem.max_iterations
        handover = limit
        if self._is_small:
            handover = min(limit, max(200, 2 * problem.A.real_rows), _LATEST_HANDOVER)
        left = splitting.run(certificate, metric, rows, handover)
        outcome = certificate.outcome
        if len(left.index) and handover < limit:
            left = newton.run(certificate, left, min(newton.MAX_STEPS, limit - handover))
            if limit - handover > newton.MAX_STEPS:
                is_open = outcome.status == int(Status.ITERATION_LIMIT)
                outcome.status[is_open] = int(Status.PRECISION_LIMIT)
            is_proved = certificate.is_proved(left)
            if is_proved.any():
                polish(certificate, metric, left.take(is_proved))
        is_possible = outcome.status != int(Status.INFEASIBLE)
        outcome.status[certificate.is_close(rows) & is_possible] = int(Status.CONVERGED)
        outcome.status[is_inconsistent] = int(Status.INFEASIBLE)
        return outcome

    @cached_property
    def _whitening(self) -> tuple[Measurement, Array, Array]:
        assert self._problem.A.atoms is not None
        return whiten(self._problem.A, self._problem.A.atoms)

    @cached_property
    def _metric(self) -> Metric:
        A = self._problem.A
        return (
            exact_metric(A, A.atoms)
            if self._is_small and A.atoms is not None
            else estimated_metric(A)
        )
