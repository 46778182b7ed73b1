"""Q = U D₂ U D₁ U D₀, where U is the Kronecker product of Hadamard and Hartley matrices."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import ROTATION_ROUND_STRIDE, Purpose, RotationSpec

from .hadamard import fwht
from .hashing import random_signs


def rotation_apply(spec: RotationSpec, X: Array, out: Array) -> None:
    Z = _padded(spec, X)
    for turn in (0, 1, 2):
        Z = _mix(spec, Z * _signs(spec, turn))
    out[...] = spec.scale * Z[:, : spec.n_components]


def rotation_adjoint(spec: RotationSpec, Y: Array, out: Array) -> None:
    Z = _padded(spec, Y)
    for turn in (2, 1, 0):
        Z = _mix(spec, Z) * _signs(spec, turn)
    out[...] = spec.scale * Z


def _padded(spec: RotationSpec, X: Array) -> Array:
    return np.pad(X.astype(float), ((0, 0), (0, spec.n_features - X.shape[1])))


def _signs(spec: RotationSpec, turn: int) -> Array:
    places = turn * ROTATION_ROUND_STRIDE + np.arange(spec.n_features)
    return random_signs(spec.seed, Purpose.ROTATION, places)


def _mix(spec: RotationSpec, Z: Array) -> Array:
    """Z U. The matrix U is symmetric."""
    spectra = np.fft.fft(Z.reshape(len(Z), spec.hadamard_order, spec.hartley_order))
    across = (spectra.real - spectra.imag).transpose(0, 2, 1)
    rows = across.reshape(-1, spec.hadamard_order)
    fwht(rows, spec.n_features**-0.5, rows)
    return rows.reshape(across.shape).transpose(0, 2, 1).reshape(Z.shape)
