"""Sketches with independent entries: generated in tiles, multiplied by BLAS or cuBLAS."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpusketch._arrays import Array, DType
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import DenseSpec, Weights
from gpusketch.operators.base import Sketch
from gpusketch.operators.products import multiply

_LARGEST_KEPT_BYTES = 256 << 20


class _Dense(Sketch):
    _min_rows = 1024  # Enough rows to pay for generating a tile that is not kept.

    @abstractmethod
    def _entries(self) -> tuple[Weights, float]:
        """The distribution of an entry, and its scale."""

    @cached_property
    def _spec(self) -> DenseSpec:
        return DenseSpec(self.seed, self.n_components, *self._entries())

    def _apply(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        for first, tile in self._tiles(backend, offset, X.shape[1], out.dtype):
            multiply(backend, X[:, first : first + len(tile)], tile, out, is_adding=first > 0)

    def _adjoint(self, backend: Backend, Y: Array, out: Array) -> None:
        for first, tile in self._tiles(backend, 0, self.n_features, out.dtype):
            multiply(backend, Y, tile.T, out[:, first : first + len(tile)])

    def _columns(self, backend: Backend, indices: Array, out: Array) -> None:
        backend.dense_columns(self._spec, indices, out)

    def _probe(self, backend: Backend, columns: Array) -> list[Array]:
        head = self._spec._replace(n_components=min(self.n_components, 64), scale=1.0)
        weights = backend.xp.empty((len(columns), head.n_components), np.float32)
        backend.dense_columns(head, columns, weights)
        return [weights]

    def _tiles(
        self, backend: Backend, offset: int, width: int, dtype: DType
    ) -> Iterator[tuple[int, Array]]:
        """Pairs (k, A[:, offset + k : ...].T) that cover ``width`` columns."""
        xp, n, m = backend.xp, self.n_features, self.n_components

        def generate(first: int, tile: Array) -> Array:
            self._columns(backend, xp.arange(first, first + len(tile), dtype=np.int64), tile)
            return tile

        if n * (m * dtype.itemsize + 8) <= _LARGEST_KEPT_BYTES:
            key = ("dense", self._spec, n, dtype)
            whole = backend.cached(key, lambda: generate(0, xp.empty((n, m), dtype)))
            yield 0, whole[offset : offset + width]
            return
        step = min(width, max(1, 4 * backend.STAGE_BYTES // (m * dtype.itemsize + 8)))
        scratch = xp.empty((step, m), dtype)
        for first in range(0, width, step):
            yield first, generate(offset + first, scratch[: width - first])


class Gaussian(_Dense):
    """Keeps ℓ2 distances, with entries N(0, 1) / √m. For the parameters see `Sketch`."""

    method = "gaussian"

    def _entries(self) -> tuple[Weights, float]:
        return Weights.GAUSSIAN, 1 / math.sqrt(self.n_components)


class Rademacher(_Dense):
    """Keeps ℓ2 distances, with entries ±1 / √m. For the parameters see `Sketch`."""

    method = "rademacher"

    def _entries(self) -> tuple[Weights, float]:
        return Weights.SIGN, 1 / math.sqrt(self.n_components)


class Achlioptas(_Dense):
    """Keeps ℓ2 distances; an entry is ±√(3/m) with probability 1/6 each, else 0. See `Sketch`."""

    method = "achlioptas"

    def _entries(self) -> tuple[Weights, float]:
        return Weights.ACHLIOPTAS, math.sqrt(3 / self.n_components)


class Cauchy(_Dense):
    """Standard Cauchy entries, from whose output `cauchy_l1` estimates ℓ1 norms. See `Sketch`."""

    method = "cauchy"

    def _entries(self) -> tuple[Weights, float]:
        return Weights.CAUCHY, 1.0
