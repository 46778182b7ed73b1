"""The linear map that the solvers see, whatever the caller measured with."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpusketch.arrays import Array, DType, Namespace
from gpusketch.recovery.rows import flat

MAX_FACTORED = 2048
"""Matrices of up to this order are factored."""
_FAST_PRODUCT_ENTRIES = 2**19  # Above this, a fast transform beats a product with its matrix.

Map = Callable[[Array], Array]


@dataclass(frozen=True)
class Measurement:
    """A map from rows of n unknowns to rows of m readings, in double precision.

    It is linear over the reals, so real unknowns may have complex readings.
    """

    xp: Namespace
    shape: tuple[int, int]
    x_dtype: DType
    y_dtype: DType
    apply: Map
    adjoint: Map
    gather: Map | None = None
    """If the matrix is at hand: its columns at some places, of shape (places, parts, real_rows)."""
    atoms: Array | None = None
    """If they have been built: all its columns, in that shape."""
    is_buildable: bool = True

    @property
    def parts(self) -> int:
        """Real numbers in an unknown."""
        return self.x_dtype.itemsize // 8

    @property
    def real_rows(self) -> int:
        """Real numbers in a row of readings."""
        return self.shape[0] * self.y_dtype.itemsize // 8

    @property
    def entries(self) -> int:
        """Real numbers in the atoms."""
        return self.shape[1] * self.parts * self.real_rows

    @property
    def capacity(self) -> int:
        """The most unknowns that the readings can determine."""
        return min(self.shape[1], self.real_rows // self.parts)

    @property
    def is_small(self) -> bool:
        """Whether AAᵀ can be formed and factored."""
        return self.is_buildable and self.real_rows <= MAX_FACTORED

    def zeros(self, n_rows: int) -> Array:
        return self.xp.zeros((n_rows, self.shape[1]), self.x_dtype)

    def columns(self, places: Array) -> Array:
        """Column ``places[i]`` in row i, of shape (N, parts, real_rows)."""
        if self.gather is not None:
            return self.gather(places)
        spikes = self.zeros(len(places))
        spikes[self.xp.arange(len(places)), places] = 1
        units = (1, 1j)[: self.parts]
        return self.xp.stack([flat(self.apply(spikes * unit)) for unit in units], axis=1)

    def all_columns(self) -> Array:
        """A transform gives them from the shorter side of its matrix."""
        xp, n = self.xp, self.shape[1]
        if self.gather is not None or n * self.parts <= self.real_rows:
            return self.columns(xp.arange(n))
        rows = flat(self.adjoint(xp.eye(self.real_rows).view(self.y_dtype)))
        return xp.ascontiguousarray(rows.T).reshape(n, self.parts, self.real_rows)

    def with_atoms(self, atoms: Array) -> "Measurement":
        """The same map, which multiplies by its ``atoms`` unless it has a faster way."""
        if self.gather is not None or self.entries <= _FAST_PRODUCT_ENTRIES:
            return from_atoms(self.xp, atoms, self.x_dtype, self.y_dtype)
        return replace(self, gather=atoms.__getitem__, atoms=atoms)

    def scaled(self, factors: Array) -> "Measurement":
        """This map with each column multiplied by its entry of the row ``factors``."""

        def gather(places: Array) -> Array:
            columns = self.columns(places)
            columns *= factors[0, places][:, None, None]
            return columns

        return replace(
            self,
            apply=lambda x: self.apply(x * factors),
            adjoint=lambda y: self.adjoint(y) * factors,
            gather=self.gather and gather,
            atoms=None,
        )


def from_atoms(xp: Namespace, atoms: Array, x_dtype: DType, y_dtype: DType) -> Measurement:
    n, parts, real_rows = atoms.shape
    matrix = atoms.reshape(n * parts, real_rows)
    return Measurement(
        xp,
        (real_rows * 8 // y_dtype.itemsize, n),
        x_dtype,
        y_dtype,
        lambda x: (flat(x) @ matrix).view(y_dtype),
        lambda y: (flat(y) @ matrix.T).view(x_dtype),
        atoms.__getitem__,
        atoms,
    )


def random_readings(A: Measurement, n_rows: int, seed: int) -> Array:
    """Fixed Gaussian probes."""
    probes = np.random.default_rng(seed).standard_normal((n_rows, A.real_rows))
    return A.xp.asarray(probes).view(A.y_dtype)
