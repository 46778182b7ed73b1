"""Real FFTs, in double precision."""

import numpy as np

from gpusketch.arrays import Array, DType, complex_dtype, real_dtype
from gpusketch.backends.specs import HashSpec

TRANSFORM_BYTES = 16 << 20
LONGEST_MULTIPLIED = 0


def fft_rows(length: int, dtype: DType) -> int:
    return max(1, TRANSFORM_BYTES // (length * dtype.itemsize))


def spectral_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> bool:
    return False


def spectral_adjoint(spec: HashSpec, Y: Array, out: Array) -> bool:
    return False


def rfft(X: Array) -> Array:
    return np.fft.rfft(X.astype(float)).astype(complex_dtype(X.dtype))


def irfft(Z: Array, length: int) -> Array:
    return np.fft.irfft(Z.astype(complex), length, norm="forward").astype(real_dtype(Z.dtype))
