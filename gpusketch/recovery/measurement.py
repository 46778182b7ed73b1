"""The linear map that the solvers see, whatever the caller measured with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpusketch.arrays import Array, DType, Namespace
from gpusketch.recovery.rows import flat

MAX_FACTORED = 2048
"""Matrices of up to this order are factored."""


@dataclass(frozen=True)
class Measurement:
    """A map from rows of n unknowns to rows of m readings, in double precision.

    It is linear over the reals, so real unknowns may have complex readings.
    """

    xp: Namespace
    shape: tuple[int, int]
    x_dtype: DType
    y_dtype: DType
    apply: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    atoms: Array | None = None
    """If the matrix is at hand: its columns, of shape (n, parts, real_rows)."""

    @property
    def parts(self) -> int:
        """Real numbers in an unknown."""
        return self.x_dtype.itemsize // 8

    @property
    def real_rows(self) -> int:
        """Real numbers in a row of readings."""
        return self.shape[0] * self.y_dtype.itemsize // 8

    @property
    def capacity(self) -> int:
        """The most unknowns that the readings can determine."""
        return min(self.shape[1], self.real_rows // self.parts)

    @property
    def is_small(self) -> bool:
        """Whether AAᵀ can be formed and factored."""
        return self.atoms is not None and self.real_rows <= MAX_FACTORED

    def zeros(self, n_rows: int) -> Array:
        return self.xp.zeros((n_rows, self.shape[1]), self.x_dtype)

    def columns(self, places: Array) -> Array:
        """Column ``places[i]`` in row i, of shape (N, parts, real_rows)."""
        if self.atoms is not None:
            return self.atoms[places]
        spikes = self.zeros(len(places))
        spikes[self.xp.arange(len(places)), places] = 1
        units = (1, 1j)[: self.parts]
        return self.xp.stack([flat(self.apply(spikes * unit)) for unit in units], axis=1)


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
        atoms,
    )


def random_readings(A: Measurement, n_rows: int, seed: int) -> Array:
    """Fixed Gaussian probes."""
    probes = np.random.default_rng(seed).standard_normal((n_rows, A.real_rows))
    return A.xp.asarray(probes).view(A.y_dtype)
