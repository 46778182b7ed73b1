"""Compare what two back ends make of the same data."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array, Csr
from gpusketch.backends import get_backend
from gpusketch.backends.probe import auto_problem
from gpusketch.operators.base import Sketch


@dataclass(frozen=True)
class Comparison:
    """How far apart two back ends are. It is true if they agree, so it can be asserted.

    Attributes
    ----------
    backend, against : str
        The back end under test, and the one that it was compared with.
    error : float
        The largest difference in a row, relative to the size of that row; infinite if only one
        back end gives NaN or infinity there.
    row : int or None
        The row with that error; None if there are no rows.
    tolerance : float
        The largest error that counts as rounding.
    """

    backend: str
    against: str
    error: float
    row: int | None
    tolerance: float

    @property
    def passed(self) -> bool:
        """Whether the error is within the tolerance."""
        return self.error <= self.tolerance

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        verb = "agrees with" if self.passed else "differs from"
        place = "" if self.row is None else f" in row {self.row}"
        return (
            f"{self.backend} {verb} {self.against}: relative error {self.error:.2g}{place}, "
            f"tolerance {self.tolerance:.2g}"
        )


def compare_backends(
    sketch: Sketch,
    X: Any,
    *,
    backend: str = "auto",
    against: str = "reference",
    adjoint: bool = False,
    tolerance: float | None = None,
) -> Comparison:
    """Sketch X on two back ends, and report how far apart the results are.

    Parameters
    ----------
    sketch : Sketch
    X : array
        Anything that `Sketch.apply` takes. The reference is slow, so a sample of rows is best.
    backend : {"auto", "cpu", "cuda", "reference"}
        The back end under test. "auto" takes a GPU if one works.
    against : {"reference", "cpu", "cuda"}
        The back end to trust.
    adjoint : bool
        Compare `Sketch.adjoint` instead; X then has ``n_components`` columns.
    tolerance : float, optional
        The default is max(256, √k) machine epsilons of the result, for rows of k entries.

    Examples
    --------
    >>> import numpy as np, gpusketch as gs
    >>> assert gs.compare_backends(gs.SparseSign(100, 16), np.ones((4, 100)))
    """
    if not isinstance(sketch, Sketch):
        raise TypeError(f"sketch must be a gpusketch sketch, not {type(sketch).__name__}")
    backend = resolve_backend(backend)
    if _checks.choice("against", against, ("reference", "cpu", "cuda")) == backend:
        raise ValueError(f"backend and against are both '{backend}', so they could never differ")
    if tolerance is not None and _checks.real("tolerance", tolerance) < 0:
        raise ValueError(f"tolerance={tolerance} is negative")
    operation = sketch.adjoint if _checks.flag("adjoint", adjoint) else sketch.apply
    actual, expected = (on_host(operation(X, backend=name)) for name in (backend, against))
    source = arrays.unwrap(X)
    # Where a row cancels to almost nothing, rounding is still relative to what went into it.
    floor = _largest_in_each_row(source) * _typical_entry(sketch)
    errors = row_errors(actual, expected, floor)
    if tolerance is None:
        tolerance = rounding_tolerance(expected.dtype, source.array.shape[-1])
    row = int(errors.argmax()) if errors.size else None
    return Comparison(backend, against, float(errors.max(initial=0)), row, float(tolerance))


def resolve_backend(name: str) -> str:
    """The name of a back end that works here; "auto" takes a GPU if it can."""
    if name == "auto":
        return "cpu" if auto_problem() else "cuda"
    get_backend(name)
    return name


def on_host(result: Any) -> Array:
    return arrays.to_host(arrays.unwrap(result).array)


def rounding_tolerance(dtype: Any, n_terms: int) -> float:
    return float(np.finfo(dtype).eps) * max(256, math.sqrt(n_terms))


def row_errors(actual: Array, expected: Array, floor: Array | float = 0.0) -> Array:
    """Each row's largest difference, over its largest expected entry or ``floor``."""
    if (actual.shape, actual.dtype) != (expected.shape, expected.dtype):
        raise RuntimeError(
            f"the result is {actual.dtype} of shape {actual.shape}, "
            f"but should be {expected.dtype} of shape {expected.shape}"
        )
    actual, expected = np.atleast_2d(actual, expected)
    limits = np.finfo(expected.dtype)
    # GPUs flush float32 subnormals to zero, so tiny rows agree only in absolute terms.
    floor = np.fmax(floor, float(limits.smallest_normal / limits.eps))
    with np.errstate(all="ignore"):
        errors = abs(actual - expected).max(axis=1) / np.fmax(abs(expected).max(axis=1), floor)
    # Which entries a NaN reaches within its row depends on the algorithm.
    is_finite, should_be = np.isfinite(actual).all(axis=1), np.isfinite(expected).all(axis=1)
    return np.where(is_finite == should_be, np.where(is_finite, errors, 0.0), np.inf)


def _largest_in_each_row(source: arrays.Operand) -> Array:
    sizes = abs(arrays.to_host(source.values).astype(source.dtype, copy=False))
    if not isinstance(source.array, Csr):
        return cast(Array, np.atleast_2d(sizes).max(axis=1))
    counts = np.diff(arrays.to_host(source.array.indptr))
    largest = np.zeros(len(counts))
    np.fmax.at(largest, np.repeat(np.arange(len(counts)), counts), sizes)
    return largest


def _typical_entry(sketch: Sketch) -> float:
    entries = abs(sketch.columns(np.arange(min(3, sketch.n_features)), backend="reference"))
    return float(np.median(entries[entries > 0])) if entries.any() else 0.0
