"""The sketch built on the discrete Fourier transform."""

import math
from dataclasses import dataclass

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import HashSpec
from gpusketch.operators.hashed import FORMULA_COST
from gpusketch.operators.products import multiply
from gpusketch.operators.spectral import Spectral, for_row_blocks


@dataclass(frozen=True, kw_only=True)
class HashedFourier(Spectral):
    """Keeps ℓ2 distances: each output sums B random, signed rows of a Fourier transform.

    Parameters
    ----------
    n_features, n_components, seed
        See `Sketch`; here ``n_features`` is below 2**31.
    bucket_size, flip_signs
        See `HashedHadamard`.
    real_output : bool
        Give the real and imaginary parts of m / 2 complex outputs, interleaved, in place of m
        complex outputs. m must then be even.
    """

    real_output: bool = False

    method = "hashed-fourier"
    _min_rows = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.integer("n_features", self.n_features, 1, 2**31 - 1, "cuFFT takes no longer rows")
        self._set(real_output=_checks.flag("real_output", self.real_output))
        if self.real_output and self.n_components % 2:
            raise ValueError(
                f"n_components={self.n_components} is odd, but real outputs come in pairs; "
                f"the nearest valid value is {self.n_components + 1}"
            )

    @property
    def _is_complex(self) -> bool:
        return not self.real_output

    def _describe(self) -> HashSpec:
        return self._buckets(self.n_features, self._real_rows // 2)._replace(half_spectrum=True)

    def _transform_entries(self, backend: Backend, rows: Array, columns: Array) -> Array:
        n = self.n_features
        return backend.xp.exp((rows * columns % n) * (-2j * math.pi / n))

    def _apply(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        spec = self._spec
        if FORMULA_COST * X.shape[1] * spec.n_buckets * spec.bucket_size < spec.length:
            self._apply_narrow(backend, X, offset, out)
        else:
            super()._apply(backend, X, offset, out)

    def _apply_by_fft(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        spec, xp = self._spec, backend.xp

        def sketch(rows: slice) -> None:
            padded = xp.empty((len(out[rows]), spec.length), out.dtype)
            backend.flip_and_pad(spec, X[rows], offset, offset, padded)
            backend.hash_rows(spec, backend.rfft(padded).view(out.dtype), out[rows])

        for_row_blocks(backend, out, spec.length, sketch)

    def _apply_narrow(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        """A few features of a very long row cost less by their columns than by a whole FFT."""
        xp = backend.xp
        columns = xp.empty((X.shape[1], out.shape[1]), out.dtype)
        self._columns(backend, xp.arange(offset, offset + len(columns), dtype=np.int64), columns)
        multiply(backend, X, columns, out)

    def _adjoint_by_fft(self, backend: Backend, Y: Array, out: Array) -> None:
        # The inverse FFT counts each stored row twice, for its mirror image too. So all are
        # halved, except the rows that are their own mirror image, which are real.
        spec, n = self._spec._replace(scale=self._spec.scale / 2), self.n_features

        def spread(rows: slice) -> None:
            stored = backend.xp.empty((len(out[rows]), spec.n_stored), out.dtype)
            backend.spread_rows(spec, Y[rows], stored)
            for place in (0,) if n % 2 else (0, n):
                stored[:, place] *= 2
                stored[:, place + 1] = 0
            signals = backend.irfft(stored.view(arrays.complex_dtype(out.dtype)), n)
            backend.flip_and_pad(spec, signals, 0, 0, out[rows])

        for_row_blocks(backend, out, n, spread)
