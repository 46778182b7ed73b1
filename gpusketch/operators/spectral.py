"""What the sketches that go through an FFT share."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from gpusketch import _checks
from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.operators.hashed import Hashed
from gpusketch.operators.products import multiply

_CONCURRENT_BYTES = 1 << 30


class Spectral(Hashed):
    """A back end's own kernels get the first chance. The rest is composed from its FFTs."""

    @abstractmethod
    def _apply_by_fft(self, backend: Backend, X: Array, offset: int, out: Array) -> None: ...

    @abstractmethod
    def _adjoint_by_fft(self, backend: Backend, Y: Array, out: Array) -> None: ...

    def _adjoint(self, backend: Backend, Y: Array, out: Array) -> None:
        if not backend.spectral_adjoint(self._spec, Y, out):
            self._adjoint_by_fft(backend, Y, out)

    def _apply(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        if backend.spectral_apply(self._spec, X, offset, out):
            return
        n, width = self.n_features, out.shape[1]
        if max(n, width) > backend.LONGEST_MULTIPLIED:
            self._apply_by_fft(backend, X, offset, out)
            return

        def build() -> Array:
            matrix = backend.xp.empty((n, width), out.dtype)
            self._apply_by_fft(backend, backend.xp.eye(n, dtype=out.dtype), 0, matrix)
            return matrix

        matrix = backend.cached(("small", self._spec, out.dtype), build)
        multiply(backend, X, matrix[offset : offset + X.shape[1]], out)


def for_row_blocks(
    backend: Backend, out: Array, length: int, work: Callable[[slice], None]
) -> None:
    """Call ``work`` on blocks of rows small enough to go through an FFT of ``length`` together."""
    step = min(backend.fft_rows(length, out.dtype), len(out))
    # The rows, their spectra, and the FFT's own scratch and twiddle factors.
    block_bytes = 4 * step * length * out.itemsize
    if isinstance(out, np.ndarray):  # A GPU refuses by itself.
        _checks.fits_in_memory(f"an FFT of length {length:,}", block_bytes)
    if step == len(out):
        work(slice(None))
        return
    starts = range(0, len(out), step)
    # Long rows go in waves, so that memory does not grow with the number of threads.
    wave = max(1, _CONCURRENT_BYTES // block_bytes)
    for first in range(0, len(starts), wave):
        backend.for_each(
            lambda start: work(slice(start, start + step)), starts[first : first + wave]
        )
