"""Real FFTs, in double precision."""

import numpy as np

from gpusketch.arrays import Array, complex_dtype, real_dtype

TRANSFORM_BYTES = 16 << 20
LONGEST_MULTIPLIED = 0


def rfft(X: Array) -> Array:
    return np.fft.rfft(X.astype(float)).astype(complex_dtype(X.dtype))


def irfft(Z: Array, length: int) -> Array:
    return np.fft.irfft(Z.astype(complex), length, norm="forward").astype(real_dtype(Z.dtype))
