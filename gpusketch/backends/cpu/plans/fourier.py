"""Which code takes a Fourier transform.

- "matrix": a product with the kept matrix, and no transform.
- "vectorised": our own FFT.
- "scipy": SciPy's.
"""

from gpusketch.arrays import DType
from gpusketch.backends.specs import HashSpec

from .. import real_fft

LONGEST_MULTIPLIED = real_fft.SHORTEST - 1  # Below our FFT's range, BLAS beats SciPy's.


def path(spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    if operation == "adjoint":
        return "scipy"
    if max(spec.n_features, spec.n_outputs) <= LONGEST_MULTIPLIED:
        return "matrix"
    return rfft_path(spec.length)


def rfft_path(n: int) -> str:
    """Our FFT needs a 16 x 16 block of complex numbers, and its scratch grows with n."""
    is_ours = real_fft.SHORTEST <= n <= real_fft.LONGEST and n & (n - 1) == 0
    return "vectorised" if is_ours else "scipy"
