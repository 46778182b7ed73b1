"""Real FFTs by cuFFT.

CuPy's own plan cache has no memory limit, and lets streams share a plan's work area. Plans are
kept here instead, one for each stream and thread. Calling them directly also saves the copy and
the scaling pass of ``cupy.fft.irfft``.
"""

import threading

import cupy

from gpusketch.arrays import Array, address, complex_dtype, real_dtype
from gpusketch.backends.cache import TableCache

from .arrays import current_stream

TRANSFORM_BYTES = 32 << 20
LONGEST_MULTIPLIED = 0
_PLAN_BYTES = 16 << 20  # Charged for what cuFFT holds outside the work area.
_ALLOC_FAILED = 2
_TYPES = {"f": "CUFFT_R2C", "d": "CUFFT_D2Z", "F": "CUFFT_C2R", "D": "CUFFT_Z2D"}
_plans = TableCache()


class _Plan:
    def __init__(self, length: int, kind: int, batch: int) -> None:
        try:
            self.handle = cupy.cuda.cufft.Plan1d(length, kind, batch)
        except cupy.cuda.cufft.CuFFTError as error:
            if error.result != _ALLOC_FAILED:
                raise
            message = f"cuFFT has no memory for {batch:,} rows of length {length:,}"
            raise MemoryError(
                f"{message}; free some on the GPU, or use the cpu back end"
            ) from error
        self.nbytes = self.handle.work_area.mem.size + _PLAN_BYTES


def rfft(X: Array) -> Array:
    length, dtype = X.shape[1], complex_dtype(X.dtype)
    if length == 1:
        return X.astype(dtype)
    spectra = cupy.empty((len(X), length // 2 + 1), dtype)
    return _transform(X, spectra, length, cupy.cuda.cufft.CUFFT_FORWARD)


def irfft(Z: Array, length: int) -> Array:
    if length == 1:
        return Z.real.copy()
    signals = cupy.empty((len(Z), length), real_dtype(Z.dtype))
    return _transform(Z, signals, length, cupy.cuda.cufft.CUFFT_INVERSE)


def _transform(rows: Array, out: Array, length: int, direction: int) -> Array:
    if not rows.flags.c_contiguous or address(rows) % 16:
        rows = rows.copy()  # cuFFT wants even real rows aligned as complex ones.
    shape = length, getattr(cupy.cuda.cufft, _TYPES[rows.dtype.char]), len(rows)
    plan = _plans.get((shape, current_stream(), threading.get_ident()), lambda: _Plan(*shape))
    plan.handle.fft(rows, out, direction)
    return out
