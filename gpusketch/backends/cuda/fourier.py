"""The Fourier and circulant sketches: by our fused kernels where they fit, and else by cuFFT."""

from gpusketch.arrays import Array, DType
from gpusketch.backends.specs import HashSpec

from . import circulant, fused_fft
from .cufft import irfft as irfft
from .cufft import rfft as rfft
from .hashing import flip_and_pad, hash_rows
from .launch import limits
from .plans import fourier as plans
from .recording import scratch
from .repeats import repeatable

TRANSFORM_BYTES = 32 << 20
LONGEST_MULTIPLIED = 0


def fft_rows(length: int, dtype: DType) -> int:
    return plans.cufft_rows(length, dtype.itemsize)


def spectral_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> bool:
    if not spec.half_spectrum:
        circulant.apply(spec, X, offset, out)
    elif plan := plans.fused(spec, len(X), spec.length, out.itemsize, False, limits()):
        fused_fft.fourier_apply(spec, plan, X, offset, out)
    elif len(X) <= fft_rows(spec.length, out.dtype):
        _apply_one_block(spec, X, offset, out)
    else:
        return False
    return True


@repeatable
def _apply_one_block(spec: HashSpec, X: Array, offset: int, out: Array) -> bool:
    """With more blocks the device is the busier, but with one the host's time shows."""
    padded = scratch((len(X), spec.length), out.dtype)
    flip_and_pad(spec, X, offset, offset, padded)
    hash_rows(spec, rfft(padded).view(out.dtype), out)
    return spec.length > 1


def spectral_adjoint(spec: HashSpec, Y: Array, out: Array) -> bool:
    if not spec.half_spectrum:
        circulant.adjoint(spec, Y, out)
    elif plan := plans.fused(spec, len(Y), spec.length, out.itemsize, True, limits()):
        fused_fft.fourier_adjoint(spec, plan, Y, out)
    else:
        return False
    return True
