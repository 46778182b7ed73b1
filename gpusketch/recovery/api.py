"""`recover`: the public function."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import Array
from gpusketch.recovery import options
from gpusketch.recovery.decoder import Decoder
from gpusketch.recovery.problem import Status
from gpusketch.recovery.result import Recovery, describe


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
    weights: Any = None,
    image_shape: Sequence[int] | None = None,
    real: bool = False,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    step: float | None = None,
    backend: str = "auto",
) -> Recovery:
    """Find sparse signals x from their measurements y = Ax + e.

    A row has converged if ‖Ax - y‖ₚ ≤ noise + tolerance ‖y‖ₚ and, for basis pursuit, ‖x‖₁ is
    within ``tolerance``, relatively, of a proven lower bound for every signal that fits y to the
    noise or to its rounding error; or, for the other methods, x has at most ``sparsity`` nonzeros.
    With too few measurements such an x need not be the one measured.

    Parameters
    ----------
    sketch_or_matrix : Sketch, array or linear operator of shape (m, n)
        A: any sketch, a dense or sparse matrix, or an operator of SciPy or PyLops.
    Y : array of shape (N, m) or (m,)
        NumPy, CuPy or PyTorch. A row with NaN or infinity fails alone, and its x is NaN.
    method : {"basis-pursuit", "iht", "htp", "cosamp", "omp", "stomp", "romp"}
        "basis-pursuit" minimises ‖x‖₁ subject to ‖Ax - y‖ₚ ≤ noise.
        The others need ``sparsity``, or without it take more nonzeros until x fits the ``noise``.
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
    weights : array of shape (n,) or (N, n), optional
        Positive. Basis pursuit then minimises ``Σ weights |x|``; with a basis, over the
        coefficients.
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
    operand = arrays.unwrap(Y, "Y")
    arrays.warn_of_gradient("recover", Y, sketch_or_matrix)
    shape, home = operand.array.shape, arrays.namespace(operand.values)
    if len(shape) not in (1, 2):
        raise ValueError(f"Y must be one row or a 2-D batch of rows, not of shape {shape}")
    levels = options.noise_levels(noise, shape[0] if len(shape) == 2 else 1)
    with arrays.device_of(operand.values):
        measurements = operand.widened().reshape(len(levels), shape[-1])
        decoder = Decoder(
            sketch_or_matrix,
            width=shape[-1],
            dtype=operand.dtype,
            on_device=home is not arrays.NUMPY,
            has_noise=bool(np.any(levels) or not len(levels)),
            method=method,
            sparsity=sparsity,
            noise_norm=noise_norm,
            nonnegative=nonnegative,
            basis=basis,
            image_shape=image_shape,
            real=real,
            tolerance=tolerance,
            max_iterations=max_iterations,
            step=step,
            backend=backend,
        )
        costs = options.weights(weights, method, len(levels), decoder.n_features)
        x = arrays.allocate(home, (len(levels), decoder.n_features), decoder.dtype)
        status, iterations, residual = (np.zeros(len(levels), kind) for kind in ("i8", "i8", "f8"))
        for batch in decoder.batches(len(levels)):
            x[batch], status[batch], iterations[batch], residual[batch] = decoder.decode(
                measurements[batch], levels[batch], costs[batch]
            )

        def hand_back(array: Array) -> Any:
            array = operand.restore(arrays.move(array, home))
            return array if len(shape) == 2 else array[0]

        return Recovery(
            x=hand_back(x),
            converged=hand_back(status == Status.CONVERGED),
            iterations=hand_back(iterations),
            residual=hand_back(residual),
            message=describe(status, decoder.tolerance),
        )
