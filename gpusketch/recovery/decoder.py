"""Set a problem up once; then scale, solve and verify any number of batches."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array, DType
from gpusketch.backends import get_backend
from gpusketch.recovery import options
from gpusketch.recovery.dct import from_dct, to_dct
from gpusketch.recovery.greedy import cosamp, growth, htp, iht, loop, omp, romp, stomp
from gpusketch.recovery.l1.solver import BasisPursuit
from gpusketch.recovery.measurement import MAX_FACTORED
from gpusketch.recovery.problem import Outcome, Problem, Status
from gpusketch.recovery.rows import Rows, blocks, largest, norm, ratio
from gpusketch.recovery.sources import Source

_GREEDY = {
    "iht": iht.step,
    "htp": htp.step,
    "cosamp": cosamp.step,
    "omp": omp.step,
    "stomp": stomp.step,
    "romp": romp.step,
}
METHODS = ("basis-pursuit", *_GREEDY)
_WORK_ARRAYS = 24  # About how many rows of n numbers a solver holds for each signal.
_BATCH_ENTRIES = 2**25


class Decoder:
    """Recovers rows of ``width`` measurements of the working ``dtype``; see `recover`."""

    def __init__(
        self,
        A: Any,
        *,
        width: int,
        dtype: DType,
        on_device: bool,
        has_noise: bool,
        method: str,
        sparsity: int | None,
        noise_norm: float,
        nonnegative: bool,
        basis: str | None,
        image_shape: Sequence[int] | None,
        real: bool,
        tolerance: float | None,
        max_iterations: int | None,
        step: float | None,
        backend: str,
    ) -> None:
        self._method = _checks.choice("method", method, METHODS)
        source = Source(A)
        m, n = source.shape
        if width != m:
            raise ValueError(f"Y has {width} columns, but the {m} x {n} matrix makes {m}")
        is_plain_host = backend == "auto" and not on_device  # Then Numba may never be needed.
        xp = arrays.NUMPY if is_plain_host else get_backend(backend, on_device=on_device).xp
        nonnegative, real = _checks.flag("nonnegative", nonnegative), _checks.flag("real", real)
        y_dtype = np.dtype(complex if source.is_complex or dtype.kind == "c" else float)
        x_dtype = np.dtype(float) if real or nonnegative or source.needs_real_signals else y_dtype
        precision = arrays.real_dtype(dtype)
        p, step = options.exponent(noise_norm), options.step(step, method)
        capacity = min(n, m * y_dtype.itemsize // x_dtype.itemsize)
        count = options.sparsity(sparsity, method, capacity, has_noise)
        if max_iterations is None:
            max_iterations = 3000 + count if count else 50_000
        limit = _checks.integer("max_iterations", max_iterations, 1)
        self._dct_shape = options.dct_shape(basis, image_shape, n, nonnegative)
        _checks.fits_in_memory(f"recovering a signal of {n:,} entries", _WORK_ARRAYS * 8 * n)

        A, self._sizes = source.prepare(
            xp, backend, (x_dtype, y_dtype), self._dct_shape, is_rough=not count
        )
        is_single = precision == np.float32 or (source.is_operator and source.is_single)
        self.tolerance, aim = options.tolerances(tolerance, is_single, not (count or A.is_small))
        rounding = options.rounding(is_single, source.is_single, self.tolerance)
        self.n_features = n
        self.dtype = arrays.complex_dtype(precision) if x_dtype.kind == "c" else precision
        self._weights = 1.0 if count else _weights(self._sizes)
        self._problem = problem = Problem(
            A, p, nonnegative, count, step, self.tolerance, aim, rounding, limit
        )
        self._solve: Callable[[Rows], Outcome]
        if count:
            run = growth.run if sparsity is None else loop.run
            self._solve = lambda rows: run(_GREEDY[method], problem, rows.y, rows.noise)
        else:
            self._solve = BasisPursuit(problem)

    def batches(self, n_rows: int) -> Iterator[slice]:
        """Runs of rows that are solved together in bounded memory."""
        problem, A = self._problem, self._problem.A
        entries = _WORK_ARRAYS * (A.shape[1] * A.parts + A.real_rows)
        if self._method == "omp":
            entries += 2 * omp.basis_entries(problem)
        if A.is_buildable:  # The Gram matrix of a support, and its inverse.
            order = 8 * problem.sparsity * A.parts or A.real_rows
            entries += 2 * min(order, A.real_rows, MAX_FACTORED) ** 2
        return blocks(n_rows, entries, _BATCH_ENTRIES)

    def decode(self, Y: Array, levels: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
        """The signals, where Y lives; and on the host their statuses, iterations and residuals."""
        A = self._problem.A
        y = arrays.move(Y, A.xp).astype(A.y_dtype, order="C")
        noise = arrays.move(levels, A.xp)[:, None]
        is_finite = A.xp.isfinite(y).all(axis=1)
        y[~is_finite] = 0
        outcome = self._solve_scaled(y, noise, arrays.move(weights, A.xp) * self._weights)
        with np.errstate(over="ignore", invalid="ignore"):  # An overflow shows in the residual.
            x = from_dct(outcome.x * ratio(1.0, self._sizes), self._dct_shape).astype(self.dtype)
            residual = self._verify(outcome, x, y, noise)
        outcome.status[~is_finite] = int(Status.NOT_FINITE)
        x[~is_finite] = residual[~is_finite] = np.nan
        status, iterations = arrays.to_host(outcome.status), arrays.to_host(outcome.iterations)
        return arrays.move(x, arrays.namespace(Y)), status, iterations, arrays.to_host(residual)

    def _solve_scaled(self, y: Array, noise: Array, weights: Array) -> Outcome:
        """Settle the rows that zero fits, and give the solver the others scaled to a peak of 1."""
        A, outcome = self._problem.A, Outcome(self._problem.A, len(y))
        needs_signal = (norm(y, self._problem.p) > noise * (1 + 1e-15))[:, 0]
        outcome.status = A.xp.where(needs_signal, int(Status.INFEASIBLE), int(Status.CONVERGED))
        scale = largest(abs(y))
        is_noisy = noise > 1e-15 * scale
        for group in (needs_signal & is_noisy[:, 0], needs_signal & ~is_noisy[:, 0]):
            if group.any() and self._sizes.any():
                peak = scale[group]
                level = (noise * is_noisy)[group] / peak
                part = self._solve(Rows(y=y[group] / peak, noise=level, weights=weights[group]))
                outcome.x[group] = part.x * peak
                outcome.status[group], outcome.iterations[group] = part.status, part.iterations
        return outcome

    def _verify(self, outcome: Outcome, x: Array, y: Array, noise: Array) -> Array:
        """The residual norms of x as the caller gets it. No row that misses stays converged.

        An estimate that fits worse than zero is replaced by zero.
        """
        A, p = self._problem.A, self._problem.p
        residual = norm(y - A.apply(to_dct(x.astype(A.x_dtype), self._dct_shape) * self._sizes), p)
        size = norm(y, p)
        fits = (residual <= noise + self.tolerance * size)[:, 0]
        is_false = ~fits & (outcome.status == int(Status.CONVERGED))
        outcome.status[is_false] = int(Status.PRECISION_LIMIT)
        is_useful = fits | (residual <= size)[:, 0]
        x[~is_useful] = 0
        return A.xp.where(is_useful, residual[:, 0], size[:, 0])


def _weights(sizes: Array) -> Array:
    """What a unit of each scaled unknown adds to the ℓ1 norm, scaled to be typically 1."""
    xp = arrays.namespace(sizes)
    typical = xp.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return xp.where(sizes > 0, ratio(typical, sizes), 1.0)
