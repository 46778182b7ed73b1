"""Checks of the arguments of `recover`."""

import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array


def noise_levels(noise: Any, n_rows: int) -> Array:
    """One level for each row, on the host."""
    levels = arrays.to_host(arrays.unwrap(noise, "noise").widened())
    if levels.dtype.kind == "c" or isinstance(noise, bool):
        raise TypeError(f"noise must be a real number, not {noise!r}")
    if levels.shape not in ((), (n_rows,)):
        raise ValueError(
            f"noise has shape {levels.shape}; give one number, or one for each of {n_rows} rows"
        )
    if len(wrong := levels[~(np.isfinite(levels) & (levels >= 0))]):
        raise ValueError(f"noise must be finite and at least 0, not {wrong[0]}")
    return np.broadcast_to(levels, (n_rows,)).astype(float)


def exponent(noise_norm: Any) -> float:
    if noise_norm == "inf" or (isinstance(noise_norm, numbers.Real) and noise_norm == math.inf):
        return math.inf
    p = _checks.real("noise_norm", noise_norm)
    if p < 1:
        raise ValueError(f"noise_norm={p:g} is not a norm; the nearest valid value is 1")
    return p


def sparsity(value: Any, method: str, capacity: int, has_noise: bool) -> int:
    """The most nonzeros, or zero for basis pursuit."""
    if method == "basis-pursuit":
        if value is not None:
            warnings.warn("basis-pursuit ignores sparsity; a greedy method uses it", stacklevel=4)
        return 0
    if value is None and not has_noise:
        raise ValueError(
            f"the method {method} needs sparsity, the most nonzeros in a signal, "
            "or a noise above 0 to stop at"
        )
    most = max(1, capacity) if value is None else value
    return _checks.integer("sparsity", most, 1, capacity, "the measurements determine no more")


def weights(value: Any, method: str, n_rows: int, n: int) -> Array:
    """A row for each signal, on the host, scaled so that a typical weight is 1."""
    if value is None:
        return np.ones((n_rows, 1))
    if method != "basis-pursuit":
        raise ValueError(f"weights apply to the method basis-pursuit, not to {method}")
    given = arrays.to_host(arrays.unwrap(value, "weights").widened())
    if given.dtype.kind == "c":
        raise TypeError("weights must be real, not complex")
    if given.shape not in ((n,), (1, n), (n_rows, n)):
        raise ValueError(
            f"weights has shape {given.shape}; give one for each of {n} entries, "
            f"or a row of them for each of {n_rows} signals"
        )
    if len(wrong := given[~(np.isfinite(given) & (given > 0))]):
        hint = "; to leave an entry almost free, give it 0.001 of the others' weight"
        raise ValueError(
            f"weights must be finite and above 0, not {wrong[0]}{hint if wrong[0] == 0 else ''}"
        )
    given = given.astype(float)
    return np.broadcast_to(given / np.median(given, axis=-1, keepdims=True), (n_rows, n))


def step(value: Any, method: str) -> float | None:
    if value is None:
        return None
    if method not in ("iht", "htp"):
        raise ValueError(f"step applies to the methods iht and htp, not to {method}")
    if (length := _checks.real("step", value)) <= 0:
        raise ValueError(f"step must be positive, not {length:g}")
    return length


def tolerances(value: Any, is_single: bool, is_first_order: bool) -> tuple[float, float]:
    """The tolerance, and the tighter one that is worked towards where that is cheap."""
    if value is None:
        if is_first_order:
            return 1e-4, 3e-6 if is_single else 1e-6
        return (1e-5, 3e-6) if is_single else (1e-6, 1e-9)
    if not 0 < (tolerance := _checks.real("tolerance", value)) < 1:
        raise ValueError(f"tolerance={tolerance:g} must be above 0 and below 1: it is relative")
    return tolerance, tolerance


def rounding(is_y_single: bool, is_matrix_single: bool, tolerance: float) -> float:
    """The relative error to allow in y. A tighter tolerance says that y is better than that."""
    return min(2.4e-7 if is_y_single else 3e-8 if is_matrix_single else 4e-15, tolerance / 10)


def dct_shape(
    basis: Any, image_shape: Sequence[int] | None, n: int, nonnegative: bool
) -> tuple[int, ...] | None:
    """The shape over which signals are transformed, or None without a basis."""
    if basis is None:
        if image_shape is not None:
            raise ValueError('image_shape needs a basis; pass basis="dct"')
        return None
    _checks.choice("basis", basis, ["dct"])
    if nonnegative:
        raise ValueError(
            "nonnegative cannot be combined with a basis, whose coefficients are signed"
        )
    if image_shape is None:
        return (n,)
    if np.ndim(image_shape) != 1 or len(image_shape) == 0:
        raise TypeError(f"image_shape must list the lengths of the axes, not be {image_shape!r}")
    shape = tuple(_checks.integer("image_shape", extent, 1) for extent in image_shape)
    if math.prod(shape) != n:
        raise ValueError(
            f"image_shape={shape} has {math.prod(shape)} entries, but a signal has {n}"
        )
    return shape
