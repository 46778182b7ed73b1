"""Real FFTs by SciPy, on blocks of rows that stay in cache from the signs to the buckets."""

from gpusketch._arrays import Array

TRANSFORM_BYTES = 1 << 19


def rfft(X: Array) -> Array:
    import scipy.fft  # Slow to import, and most sketches never need it.

    return scipy.fft.rfft(X)


def irfft(Z: Array, length: int) -> Array:
    import scipy.fft

    return scipy.fft.irfft(Z, length, norm="forward", overwrite_x=True)
