"""Least squares on a set of columns that differs from row to row."""

import copy
from typing import cast

from gpusketch.arrays import Array
from gpusketch.recovery.measurement import MAX_FACTORED, Measurement
from gpusketch.recovery.rows import (
    BLOCK_ENTRIES,
    blocks,
    dot,
    flat,
    is_time_to_look,
    packed,
    ratio,
    row_numbers,
)

_RIDGE = 1e-9  # Keeps the preconditioner finite where columns are dependent.


class Support:
    """Conjugate gradients on the columns in ``mask``.

    Where the matrix is at hand, each row's Gram matrix is inverted to precondition them, and
    they end in a step or two. Columns that fit in scratch memory are kept, and read alone.
    """

    def __init__(self, A: Measurement, mask: Array) -> None:
        self.A, self.mask = A, mask
        self._places: Array | None = None
        self._inverse: Array | None = None
        self._columns: Array | None = None
        if A.gather is not None:
            places, is_used = packed(mask)
            if places.shape[1] * A.parts <= MAX_FACTORED:
                self._places = places
                self._factor(places, A.xp.repeat(is_used, A.parts, axis=1))

    def take(self, chosen: Array) -> "Support":
        """The supports of the rows where ``chosen`` is true."""
        part, kept = copy.copy(self), self.A.xp.flatnonzero(chosen)
        if len(kept) < len(chosen):
            for name in ("mask", "_places", "_inverse", "_columns"):
                if (array := getattr(self, name)) is not None:
                    setattr(part, name, array[kept])
        return part

    def fit(
        self, y: Array, target: Array | float = 0.0, accuracy: float = 1e-14
    ) -> tuple[Array, Array]:
        """x on the support, and r = y - Ax, such that Aᴴr equals ``target`` on the support.

        The default target makes x the least-squares fit to y.
        """
        A, xp = self.A, self.A.xp
        x, residual = A.zeros(len(y)), y
        gradient = (self._adjoint(y) - target) * self.mask
        floor = accuracy**2 * (dot(y, y) + dot(gradient, gradient))
        search = self._precondition(gradient)
        energy = dot(gradient, search)
        is_open = dot(gradient, gradient) > floor
        for done in range(200 if self._inverse is None else 12):
            if is_time_to_look(xp, done + 2) and not is_open.any():
                break
            image = self._apply(search)
            # A direction with no image means dependent columns, along which x would run away.
            is_open &= dot(image, image) > 1e-22 * dot(search, search)
            step = is_open * ratio(dot(gradient, search), dot(image, image))
            x += step * search
            residual = residual - step * image
            gradient = (self._adjoint(residual) - target) * self.mask
            is_open &= dot(gradient, gradient) > floor
            turned = self._precondition(gradient)
            previous, energy = energy, dot(gradient, turned)
            search = xp.where(is_open, turned + ratio(energy, previous) * search, 0)
        return x, residual

    def _apply(self, x: Array) -> Array:
        if self._columns is None:
            return self.A.apply(x)
        return cast(Array, (self._packed(x)[:, None] @ self._columns)[:, 0].view(self.A.y_dtype))

    def _adjoint(self, y: Array) -> Array:
        if self._columns is None:
            return self.A.adjoint(y)
        return self._spread(self._columns @ flat(y)[:, :, None])

    def _precondition(self, gradient: Array) -> Array:
        if self._inverse is None:
            return gradient
        return self._spread(self._inverse @ self._packed(gradient)[:, :, None])

    def _packed(self, x: Array) -> Array:
        return flat(x[row_numbers(x), self._places])

    def _spread(self, columns: Array) -> Array:
        x, values = self.A.zeros(len(columns)), self.A.xp.ascontiguousarray(columns[:, :, 0])
        x[row_numbers(x), self._places] = values.view(x.dtype)
        return x

    def _factor(self, places: Array, is_used: Array) -> None:
        A, xp, (n_rows, order) = self.A, self.A.xp, is_used.shape
        grams = xp.empty((n_rows, order, order))
        for block in blocks(n_rows, order * A.real_rows):
            columns = A.columns(places[block].ravel()).reshape(-1, order, A.real_rows)
            grams[block] = columns @ columns.transpose(0, 2, 1)
        if n_rows * order * A.real_rows <= BLOCK_ENTRIES:
            self._columns = columns
        grams *= is_used[:, :, None] & is_used[:, None, :]
        diagonal = xp.arange(order)
        grams[:, diagonal, diagonal] += xp.where(is_used, _RIDGE, 1.0)
        self._inverse = xp.linalg.inv(grams)
