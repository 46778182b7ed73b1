"""The sketch built on convolution with a random sign vector."""

from dataclasses import dataclass

import numpy as np

from gpusketch.arrays import Array, DType
from gpusketch.backends.circulant_blocks import Blocks, cut, period, tap_places
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import HashSpec, Purpose, Sampling
from gpusketch.operators.spectral import Spectral, for_row_blocks

_SHORTEST_BLOCK = 1 << 16  # Below this, the calls for a block cost more than its FFT.


@dataclass(frozen=True, kw_only=True)
class HashedCirculant(Spectral):
    """Keeps ℓ2 distances: each output sums B signed rows of a random ±1 circulant matrix.

    Parameters
    ----------
    n_features, n_components, seed
        See `Sketch`.
    bucket_size, flip_signs
        See `HashedHadamard`.
    """

    method = "hashed-circulant"
    _min_rows = 1

    def _describe(self) -> HashSpec:
        # Only the first mB rows of the circulant matrix are ever computed.
        spec = self._buckets(self.n_components * self.bucket_size, self.n_components)
        return spec._replace(sampling=Sampling.CONSECUTIVE)

    def _transform_entries(self, backend: Backend, rows: Array, columns: Array) -> Array:
        lags = rows - columns
        return self._taps(backend, lags.ravel()).reshape(lags.shape).astype(np.float64)

    def _probe(self, backend: Backend, columns: Array) -> list[Array]:
        return [*super()._probe(backend, columns), self._taps(backend, backend.xp.arange(64))]

    def _apply_by_fft(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        spec, width = self._spec, X.shape[1]
        size, step = blocks = self._blocks(width)

        def sketch(rows: slice) -> None:
            padded = backend.xp.empty((len(out[rows]), size), out.dtype)
            total = None
            for first in range(0, width, step):
                backend.flip_and_pad(spec, X[rows, first : first + step], offset + first, 0, padded)
                spectra = backend.rfft(padded)
                spectra *= self._filter(backend, offset + first, blocks, out.dtype)
                total = spectra if total is None else total + spectra
            assert total is not None
            backend.hash_rows(spec, backend.irfft(total, size), out[rows])

        for_row_blocks(backend, out, size, sketch)

    def _adjoint_by_fft(self, backend: Backend, Y: Array, out: Array) -> None:
        spec, xp, n = self._spec, backend.xp, self.n_features
        size, step = blocks = self._blocks(n)

        def spread(rows: slice) -> None:
            padded = xp.empty((len(out[rows]), size), out.dtype)
            backend.spread_rows(spec, Y[rows], padded)
            spectra = backend.rfft(padded)
            for first in range(0, n, step):
                product = spectra * self._filter(backend, first, blocks, out.dtype).conj()
                width = min(step, n - first)
                backend.flip_and_pad(
                    spec, backend.irfft(product, size)[:, :width], first, 0, padded
                )
                out[rows, first : first + width] = padded[:, :width]

        for_row_blocks(backend, out, size, spread)

    def _blocks(self, width: int) -> Blocks:
        return cut(self._spec, width, max(4 * self._spec.length, _SHORTEST_BLOCK))

    def _taps(self, backend: Backend, lags: Array) -> Array:
        return backend.random_signs(self.seed, Purpose.CIRCULANT, lags % period(self._spec))

    def _filter(self, backend: Backend, first: int, blocks: Blocks, dtype: DType) -> Array:
        """The spectrum of the Toeplitz block that starts at column ``first``, over its size."""

        def build() -> Array:
            taps = self._taps(backend, tap_places(backend.xp, self._spec, blocks, first, 1))
            return backend.rfft(taps.astype(dtype)[None]) / blocks.size

        return backend.cached(("circulant", self._spec, first, blocks.size, dtype), build)
