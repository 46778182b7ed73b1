"""What the cpu and cuda back ends share of a rotation: its tables, and a way for any length."""

import itertools

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import ROTATION_ROUND_STRIDE, Purpose, RotationSpec

_CONCURRENT_BYTES = 1 << 30
_COPIES = 6  # Of a block: itself, its transpose, the spectra, and the FFT's own scratch.
_SIGNS_AT_ONCE = 1 << 20


def signs(backend: Backend, spec: RotationSpec) -> Array:
    """The diagonals of the three rounds, as int8."""
    xp, n = backend.xp, spec.n_features
    table: Array = xp.empty((3, n), np.int8)
    for turn, first in itertools.product(range(3), range(0, n, _SIGNS_AT_ONCE)):
        piece = table[turn, first : first + _SIGNS_AT_ONCE]
        start = turn * ROTATION_ROUND_STRIDE + first
        places = xp.arange(start, start + len(piece), dtype=np.int64)
        piece[...] = backend.random_signs(spec.seed, Purpose.ROTATION, places)
    return table


def waves(order: int, count: int) -> Array:
    """The cosine and sine of 2π t k / order, for t = 1, ..., count and k = 1, ..., order // 2."""
    products = np.outer(np.arange(1, count + 1), np.arange(1, order // 2 + 1))
    angles = products % order * (2 * np.pi / order)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def rotate_in_passes(
    backend: Backend, spec: RotationSpec, X: Array, is_adjoint: bool, out: Array
) -> None:
    """Pad the rows of X with zeros, rotate them, and keep as many entries as ``out`` holds."""
    xp, n, real = backend.xp, spec.n_features, arrays.working_dtype(X.dtype)
    step = max(1, backend.TRANSFORM_BYTES // (n * real.itemsize))
    block_bytes = _COPIES * step * n * real.itemsize
    if isinstance(out, np.ndarray):  # A GPU refuses by itself.
        _checks.fits_in_memory(f"a rotation of length {n:,}", block_bytes)
    flips = backend.cached(("rotation", spec.seed, n), lambda: signs(backend, spec))

    def work(start: int) -> None:
        rows = X[start : start + step]
        Z = xp.empty((len(rows), n), real)
        Z[:, : X.shape[1]], Z[:, X.shape[1] :] = rows, 0
        for turn in range(3):
            if not is_adjoint:
                Z *= flips[turn]
            _mix(backend, spec, Z, n**-0.5 * (spec.scale if turn == 2 else 1.0))
            if is_adjoint:
                Z *= flips[2 - turn]
        out[start : start + step] = Z[:, : out.shape[1]]

    # Long rows go in waves, so that memory does not grow with the number of threads.
    starts, wave = range(0, len(X), step), max(1, _CONCURRENT_BYTES // block_bytes)
    for first in range(0, len(starts), wave):
        backend.for_each(work, starts[first : first + wave])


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
