"""`recover`: check the call, scale the problem, solve it in batches, and verify the answer."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpusketch import _arrays, _checks
from gpusketch._arrays import Array, DType
from gpusketch.backends import get_backend
from gpusketch.recovery import options
from gpusketch.recovery.greedy import cosamp, htp, iht, loop, omp, romp, stomp
from gpusketch.recovery.l1.solver import BasisPursuit
from gpusketch.recovery.problem import Outcome, Problem, Status
from gpusketch.recovery.result import Recovery, describe
from gpusketch.recovery.rows import blocks, largest, norm, ratio
from gpusketch.recovery.sources import Source, from_dct, to_dct
from gpusketch.recovery.measurement import MAX_FACTORED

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


def recover(
    sketch_or_matrix: Any,
    Y: Any,
    method: str = "basis-pursuit",
    sparsity: int | None = None,
    noise: Any = 0.0,
    noise_norm: float = 2,
    nonnegative: bool = False,
    basis: str | None = None,
    *,
    image_shape: Sequence[int] | None = None,
    real: bool = False,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    step: float | None = None,
    backend: str = "auto",
) -> Recovery:
    """Find sparse signals x from their measurements y = Ax + e.

    A row has converged if ‖Ax - y‖ₚ ≤ noise + tolerance ‖y‖ₚ and, for basis pursuit, ‖x‖₁ is
    within ``tolerance``, relatively, of a proven lower bound; or, for the other methods, x has at
    most ``sparsity`` nonzeros. With too few measurements such an x need not be the one measured.

    Parameters
    ----------
    sketch_or_matrix : Sketch or array of shape (m, n)
        A: any sketch, or a dense or sparse matrix.
    Y : array of shape (N, m) or (m,)
        NumPy, CuPy or PyTorch. A row with NaN or infinity fails alone, and its x is NaN.
    method : {"basis-pursuit", "iht", "htp", "cosamp", "omp", "stomp", "romp"}
        "basis-pursuit" minimises ‖x‖₁ subject to ‖Ax - y‖ₚ ≤ noise. The others need ``sparsity``.
    sparsity : int, optional
        The most nonzeros that a signal may have.
    noise : float or array of shape (N,)
        A bound on ‖e‖ₚ, in the units of Y: a norm, not its square.
    noise_norm : float
        p: at least 1, or ``math.inf``.
    nonnegative : bool
        Look only for real signals with no negative entry.
    basis : {None, "dct"}
        With "dct" it is the orthonormal DCT-II of a signal that is sparse. x is still the signal.
    image_shape : tuple of int, optional
        The shape that was flattened, in C order, into each signal. The DCT runs along every axis.
    real : bool
        Look only for real signals although Y is complex, which needs fewer measurements.
    tolerance : float, optional
        Relative, on norms. The default is 1e-6, or 1e-5 if Y is in single precision, or 1e-4 for
        basis pursuit with a matrix too large to factor. By default the solvers go on past it
        while that is cheap.
    max_iterations : int, optional
        The default is 50,000 for basis pursuit, and 3,000 plus ``sparsity`` for the others.
    step : float, optional
        A fixed step for "iht", which makes it GraDeS, or for "htp". It refers to A with its
        columns scaled to unit norm.
    backend : {"auto", "cpu", "cuda", "reference"}
        "auto" computes where Y lives.

    Returns
    -------
    Recovery
        ``x``, ``converged``, ``iterations`` and ``residual`` for each row, and a ``message``.
        The solvers work in double precision; x has the precision of Y.

    Examples
    --------
    >>> import numpy as np, gpusketch as gs
    >>> gs.recover(np.eye(2), [3.0, 4.0], noise=1).x.round(4)
    array([2.2929, 3.2929])
    """
    _checks.choice("method", method, METHODS)
    source, operand = Source(sketch_or_matrix), _arrays.unwrap(Y, "Y")
    (m, n), shape = source.shape, operand.array.shape
    if len(shape) not in (1, 2) or shape[-1] != m:
        raise ValueError(f"Y has shape {shape}, but a row of measurements has {m} entries")
    home = _arrays.namespace(operand.values)
    xp = get_backend(backend, on_device=home is not np).xp if backend != "auto" else home

    nonnegative, real = _checks.flag("nonnegative", nonnegative), _checks.flag("real", real)
    y_dtype = np.dtype(complex if source.is_complex or operand.dtype.kind == "c" else float)
    x_dtype = np.dtype(float) if real or nonnegative else y_dtype
    precision = _arrays.real_dtype(operand.dtype)
    levels = options.noise_levels(noise, shape[0] if len(shape) == 2 else 1)
    p, step = options.exponent(noise_norm), options.step(step, method)
    count = options.sparsity(sparsity, method, min(n, m * y_dtype.itemsize // x_dtype.itemsize))
    if max_iterations is None:
        max_iterations = 3000 + count if count else 50_000
    limit = _checks.integer("max_iterations", max_iterations, 1)
    dct_shape = options.dct_shape(basis, image_shape, n, nonnegative)
    _checks.fits_in_memory(f"recovering a signal of {n:,} entries", _WORK_ARRAYS * 8 * n)

    with _arrays.device_of(operand.values):
        measurements = operand.widened().reshape(-1, m)
        out_dtype = _arrays.complex_dtype(precision) if x_dtype.kind == "c" else precision
        x = _arrays.allocate(home, (len(levels), n), out_dtype)
        status, iterations, residual = (np.zeros(len(levels), kind) for kind in "qqd")
        A, sizes = source.prepare(xp, backend, (x_dtype, y_dtype), dct_shape)
        is_first_order = not (count or A.is_small)
        tolerance, aim = options.tolerances(tolerance, precision == np.float32, is_first_order)
        problem = Problem(A, _weights(sizes), p, nonnegative, count, step, tolerance, aim, limit)
        solve = partial(loop.run, _GREEDY[method], problem) if count else BasisPursuit(problem)
        for batch in blocks(len(levels), _entries_per_row(problem, method), _BATCH_ENTRIES):
            y = _arrays.move(measurements[batch], xp).astype(y_dtype, order="C")
            radius = xp.asarray(levels[batch])[:, None]
            outcome = _solve_scaled(problem, solve, y, radius, is_zero=not sizes.any())
            signals = _rounded(from_dct(outcome.x * ratio(1.0, sizes), dct_shape), out_dtype)
            coefficients = to_dct(signals.astype(x_dtype), dct_shape) * sizes
            residual[batch] = _arrays.to_host(_verify(problem, outcome, coefficients, y, radius))
            x[batch] = _arrays.move(signals, home)
            status[batch] = _arrays.to_host(outcome.status)
            iterations[batch] = _arrays.to_host(outcome.iterations)

        def hand_back(array: Array) -> Any:
            array = operand.restore(_arrays.move(array, home))
            return array if len(shape) == 2 else array[0]

        return Recovery(
            x=hand_back(x),
            converged=hand_back(status == Status.CONVERGED),
            iterations=hand_back(iterations),
            residual=hand_back(residual),
            message=describe(status, tolerance),
        )


def _weights(sizes: Array) -> Array:
    """1 / sizes, scaled so that a typical weight is 1; and 1 for a zero column."""
    xp = _arrays.namespace(sizes)
    typical = xp.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return xp.where(sizes > 0, ratio(typical, sizes), 1.0)


def _entries_per_row(problem: Problem, method: str) -> int:
    A = problem.A
    entries = _WORK_ARRAYS * (A.shape[1] * A.parts + A.real_rows)
    if method == "omp":
        entries += 2 * omp.basis_entries(problem)
    if A.atoms is not None:  # The Gram matrix of a support, and its inverse.
        order = 3 * problem.sparsity * A.parts or A.real_rows
        entries += 2 * min(order, A.real_rows, MAX_FACTORED) ** 2
    return entries


def _solve_scaled(
    problem: Problem,
    solve: Callable[[Array, Array], Outcome],
    y: Array,
    noise: Array,
    is_zero: bool,
) -> Outcome:
    """Settle the rows that need no solver, and give it the others scaled to a peak of 1."""
    xp, outcome = problem.A.xp, Outcome(problem.A, len(y))
    is_finite = xp.isfinite(y).all(axis=1)
    y = xp.where(is_finite[:, None], y, 0)
    needs_signal = (norm(y, problem.p) > noise * (1 + 1e-15))[:, 0]
    outcome.status[:] = xp.where(needs_signal, int(Status.INFEASIBLE), int(Status.CONVERGED))
    outcome.status[~is_finite] = int(Status.NOT_FINITE)
    outcome.x[~is_finite] = np.nan
    scale = largest(abs(y))
    is_noisy = (noise > 1e-15 * scale)[:, 0]
    for group in (needs_signal & is_noisy, needs_signal & ~is_noisy):
        if group.any() and not is_zero:
            radius = (noise * is_noisy[:, None])[group] / scale[group]
            part = solve(y[group] / scale[group], radius)
            outcome.x[group] = part.x * scale[group]
            outcome.status[group], outcome.iterations[group] = part.status, part.iterations
    return outcome


def _rounded(x: Array, dtype: DType) -> Array:
    with np.errstate(over="ignore"):  # `_verify` reports a row that overflows.
        return x.astype(dtype)


def _verify(problem: Problem, outcome: Outcome, x: Array, y: Array, noise: Array) -> Array:
    """The residual norms of x as the caller gets it. No row that misses stays converged."""
    with np.errstate(invalid="ignore"):
        residual = norm(y - problem.A.apply(x), problem.p)
        fits = (residual <= noise + problem.tolerance * norm(y, problem.p))[:, 0]
    outcome.status[~fits & (outcome.status == int(Status.CONVERGED))] = int(Status.PRECISION_LIMIT)
    return residual[:, 0]
