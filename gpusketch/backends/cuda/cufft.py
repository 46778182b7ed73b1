"""Real FFTs by cuFFT.

CuPy's own plan cache has no memory limit, and may let streams share a plan's work area. Plans are
kept here instead, one for each stream and thread. Calling them directly also saves the copy and
the scaling pass of ``cupy.fft.irfft``.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cupy

from gpusketch.arrays import Array, address, complex_dtype, real_dtype
from gpusketch.backends.cache import TableCache
from gpusketch.backends.probe import library_problem

from . import recording
from .arrays import current_stream
from .graphs import look_up

_PLAN_BYTES = 16 << 20  # Charged for what cuFFT holds outside the work area.
_ALLOC_FAILED = 2
_plans = TableCache(1 << 30)  # Room for both directions, on whole blocks and on a last one.


class _Plan:
    def __init__(self, rows: Array, length: int) -> None:
        from cupyx.scipy.fftpack import get_fft_plan  # Most sketches never need it.

        device, stream = cupy.cuda.Device(), cupy.cuda.get_current_stream()

        def make() -> Any:
            with device, stream:
                return get_fft_plan(rows, length, 1, "R2C" if rows.dtype.kind == "f" else "C2R")

        try:
            # A new thread has none of the caller's cached plans, cuFFT callbacks or extra GPUs.
            with ThreadPoolExecutor(1) as new_thread:
                self.handle = new_thread.submit(make).result()
        except cupy.cuda.cufft.CuFFTError as error:
            if error.result != _ALLOC_FAILED:
                raise
            message = f"cuFFT has no memory for {len(rows):,} rows of length {length:,}"
            raise MemoryError(
                f"{message}; free some on the GPU, or use the cpu back end"
            ) from error
        self.nbytes = self.handle.work_area.mem.size + _PLAN_BYTES


def _cufft() -> Any:
    try:
        return cupy.cuda.cufft
    except ImportError as error:
        raise RuntimeError(library_problem(cupy, "cuFFT")) from error


def rfft(X: Array) -> Array:
    length, dtype = X.shape[1], complex_dtype(X.dtype)
    if length == 1:
        return X.astype(dtype)
    spectra = recording.scratch((len(X), length // 2 + 1), dtype)
    return _transform(X, spectra, length, _cufft().CUFFT_FORWARD)


def irfft(Z: Array, length: int) -> Array:
    if length == 1:
        return Z.real.copy()
    signals = recording.scratch((len(Z), length), real_dtype(Z.dtype))
    return _transform(Z, signals, length, _cufft().CUFFT_INVERSE)


def _transform(rows: Array, out: Array, length: int, direction: int) -> Array:
    if not rows.flags.c_contiguous or address(rows) % 16:
        rows = rows.copy()  # cuFFT wants even real rows aligned as complex ones.
    key, stream = (length, len(rows), rows.dtype), current_stream()

    def run(source: Array, target: Array) -> None:
        # A repeat is on the same stream, but perhaps on another thread.
        user = stream, threading.get_ident()
        plan = look_up(_plans, key, user, lambda: _Plan(source, length), writes=True)
        plan.handle.fft(source, target, direction)

    run(rows, out)
    if made := recording.active():
        made.add_call(run, rows, out)
    return out
