"""Real FFTs, on blocks of rows that stay in cache from the signs to the buckets."""

from gpusketch.arrays import Array

from . import real_fft

TRANSFORM_BYTES = 1 << 19
LONGEST_MULTIPLIED = real_fft.SHORTEST - 1


def rfft(X: Array) -> Array:
    n = X.shape[1]
    if real_fft.SHORTEST <= n <= real_fft.LONGEST and n & (n - 1) == 0:
        return real_fft.real_fft(X)
    import scipy.fft  # Slow to import, and most sketches never need it.

    return scipy.fft.rfft(X)


def irfft(Z: Array, length: int) -> Array:
    import scipy.fft

    return scipy.fft.irfft(Z, length, norm="forward", overwrite_x=True)
