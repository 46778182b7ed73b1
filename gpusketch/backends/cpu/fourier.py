"""Real FFTs, on blocks of rows that stay in cache from the signs to the buckets."""

from gpusketch.arrays import Array

from . import real_fft
from .plans import fourier as plans

TRANSFORM_BYTES = 1 << 19
LONGEST_MULTIPLIED = plans.LONGEST_MULTIPLIED


def rfft(X: Array) -> Array:
    if plans.rfft_path(X.shape[1]) == "vectorised":
        return real_fft.real_fft(X)
    import scipy.fft  # Slow to import, and most sketches never need it.

    spectra: Array = scipy.fft.rfft(X)
    return spectra


def irfft(Z: Array, length: int) -> Array:
    import scipy.fft

    rows: Array = scipy.fft.irfft(Z, length, norm="forward", overwrite_x=True)
    return rows
