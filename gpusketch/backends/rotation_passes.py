"""A rotation of any length, in passes over scratch memory, for the cpu and cuda back ends."""

import functools

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import ROTATION_ROUND_STRIDE, Purpose, RotationSpec

_CONCURRENT_BYTES = 1 << 30
_COPIES = 6  # Of a block: itself, its transpose, the spectra, and the FFT's own scratch.
_SIGNS_AT_ONCE = 1 << 20


def rotate(backend: Backend, spec: RotationSpec, X: Array, is_adjoint: bool, out: Array) -> None:
    """Pad the rows of X with zeros, rotate them, and keep as many entries as ``out`` holds."""
    xp, n, real = backend.xp, spec.n_features, arrays.working_dtype(X.dtype)
    step = max(1, backend.TRANSFORM_BYTES // (n * real.itemsize))
    block_bytes = _COPIES * step * n * real.itemsize
    if isinstance(out, np.ndarray):  # A GPU refuses by itself.
        _checks.fits_in_memory(f"a rotation of length {n:,}", block_bytes)
    signs = backend.cached(("rotation", spec.seed, n), functools.partial(_signs, backend, spec))

    def work(start: int) -> None:
        rows = X[start : start + step]
        Z = xp.empty((len(rows), n), real)
        Z[:, : X.shape[1]], Z[:, X.shape[1] :] = rows, 0
        for turn in range(3):
            if not is_adjoint:
                Z *= signs[turn]
            _mix(backend, spec, Z, n**-0.5 * (spec.scale if turn == 2 else 1.0))
            if is_adjoint:
                Z *= signs[2 - turn]
        out[start : start + step] = Z[:, : out.shape[1]]

    # Long rows go in waves, so that memory does not grow with the number of threads.
    starts, wave = range(0, len(X), step), max(1, _CONCURRENT_BYTES // block_bytes)
    for first in range(0, len(starts), wave):
        backend.for_each(work, starts[first : first + wave])


def _signs(backend: Backend, spec: RotationSpec) -> Array:
    xp, n = backend.xp, spec.n_features
    signs: Array = xp.empty((3, n), np.int8)
    for turn in range(3):
        for first in range(0, n, _SIGNS_AT_ONCE):
            piece, place = signs[turn, first : first + _SIGNS_AT_ONCE], turn * ROTATION_ROUND_STRIDE
            places = xp.arange(place + first, place + first + len(piece), dtype=np.int64)
            piece[...] = backend.random_signs(spec.seed, Purpose.ROTATION, places)
    return signs


def _mix(backend: Backend, spec: RotationSpec, Z: Array, scale: float) -> None:
    """Z = scale Z U, where U is not normalised."""
    xp, q, length = backend.xp, spec.hartley_order, spec.hadamard_order
    if q == 1:
        backend.fwht(Z, scale, Z)
        return
    spectra = backend.rfft(Z.reshape(-1, q)).reshape(len(Z), length, -1).transpose(0, 2, 1)
    strands = Z.reshape(len(Z), q, 1) if length == 1 else xp.empty((len(Z), q, length), Z.dtype)
    xp.subtract(spectra.real, spectra.imag, out=strands[:, : q // 2 + 1])
    xp.add(spectra.real[:, 1:], spectra.imag[:, 1:], out=strands[:, : q // 2 : -1])
    if length == 1:
        Z *= scale
    else:
        backend.fwht(strands.reshape(-1, length), scale, strands.reshape(-1, length))
        Z.reshape(len(Z), length, q)[...] = strands.transpose(0, 2, 1)
