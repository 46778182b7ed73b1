"""Plans for the Fourier and circulant sketches."""

from gpusketch.arrays import DType
from gpusketch.backends.specs import HashSpec

from .device import Limits


def path(
    spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str, limits: Limits
) -> str:
    """Every length goes through cuFFT."""
    return "cufft"
