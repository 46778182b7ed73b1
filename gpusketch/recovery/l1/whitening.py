"""Equations with orthonormal rows, equivalent to Ax = y as far as the precision of y reaches."""

from typing import cast

import numpy as np

from gpusketch.arrays import Array
from gpusketch.recovery.measurement import Measurement, from_atoms
from gpusketch.recovery.rows import flat


class Whitening:
    """``A`` holds the new equations, and ``row_sizes`` the norms of the old ones.

    Singular values below ``cut`` times the largest are dropped, since dividing by them would turn
    rounding errors into constraints. Rows are scaled first: a small row has small errors.
    """

    def __init__(self, A: Measurement, atoms: Array, cut: float) -> None:
        xp, matrix = A.xp, atoms.reshape(-1, A.real_rows)
        gram = matrix.T @ matrix
        sizes = xp.sqrt(gram.diagonal().reshape(A.shape[0], -1).sum(axis=1))
        self.row_sizes = xp.where(sizes > 1e-14 * sizes.max(), sizes, sizes.max())
        sizes = xp.repeat(self.row_sizes, A.real_rows // A.shape[0])[:, None]
        values, vectors = xp.linalg.eigh(gram / sizes / sizes.T)
        if values[0] > max(1e-3, cut) ** 2 * values[-1]:
            singular = xp.sqrt(values)
            rows = matrix @ (vectors / singular / sizes)
        else:  # Squaring has lost the small singular values.
            rows, singular, transposed = xp.linalg.svd(matrix / sizes.T, full_matrices=False)
            rank = max(1, int((singular > cut * singular[0]).sum()))
            rows, singular, vectors = rows[:, :rank], singular[:rank], transposed[:rank].T
        white = xp.ascontiguousarray(rows).reshape(A.shape[1], A.parts, -1)
        self.A, self._dtype = from_atoms(xp, white, A.x_dtype, np.dtype(float)), A.y_dtype
        self._forth, self._back = vectors / singular / sizes, (vectors * singular * sizes).T

    def whiten(self, y: Array) -> Array:
        return cast(Array, flat(y) @ self._forth)

    def unwhiten(self, white: Array) -> Array:
        return cast(Array, (white @ self._back).view(self._dtype))

    def original_dual(self, dual: Array) -> Array:
        """The λ for the old equations that has the same Aᴴλ."""
        return cast(Array, (dual @ self._forth.T).view(self._dtype))

    def ray(self, y: Array) -> Array:
        """A λ along the part of y that the new equations leave out, and which they take to zero."""
        for _ in range(2):  # Once more removes what rounding left.
            y = y - self.unwhiten(self.whiten(y))
        return cast(Array, y / self.row_sizes**2)
