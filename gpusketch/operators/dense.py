"""Sketches with independent entries: generated in tiles, multiplied by BLAS or cuBLAS."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import DenseSpec, Weights
from gpusketch.operators.base import Sketch
from gpusketch.operators.products import adjoint_by_tiles, apply_by_tiles


class _Dense(Sketch):
    _min_rows = 1024  # Enough rows to pay for generating a tile that is not kept.

    @abstractmethod
    def _entries(self) -> tuple[Weights, float]:
        """The distribution of an entry, and its scale."""

    @cached_property
    def _spec(self) -> DenseSpec:
        return DenseSpec(self.seed, self.n_components, *self._entries())

    def _apply(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        apply_by_tiles(self, backend, X, offset, out)

    def _adjoint(self, backend: Backend, Y: Array, out: Array) -> None:
        adjoint_by_tiles(self, backend, Y, out)

    def _columns(self, backend: Backend, indices: Array, out: Array) -> None:
        backend.dense_columns(self._spec, indices, out)

    def _probe(self, backend: Backend, columns: Array) -> list[Array]:
        head = self._spec._replace(n_components=min(self.n_components, 64), scale=1.0)
        weights = backend.xp.empty((len(columns), head.n_components), np.float32)
        backend.dense_columns(head, columns, weights)
        return [weights]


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
