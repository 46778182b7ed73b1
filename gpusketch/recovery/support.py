"""Least squares on a set of columns that differs from row to row."""

import copy
from typing import cast

from gpusketch.arrays import Array
from gpusketch.recovery.measurement import MAX_FACTORED, Measurement
from gpusketch.recovery.rows import blocks, dot, flat, packed, ratio, row_numbers, total

_RIDGE = 1e-9  # Keeps the preconditioner finite where columns are dependent.


class Support:
    """Conjugate gradients on the columns in ``mask``.

    Where the matrix is at hand, each row's Gram matrix is inverted to precondition them, and
    they end in a step or two.
    """

    def __init__(self, A: Measurement, mask: Array) -> None:
        self.A, self.mask = A, mask
        self._inverse = self._places = None
        if A.atoms is not None and int(total(mask).max()) * A.parts <= MAX_FACTORED:
            self._places, is_used = packed(mask)
            self._inverse = _inverse_grams(A, A.atoms, self._places, is_used)

    def take(self, chosen: Array) -> "Support":
        """The supports of the rows where ``chosen`` is true."""
        part = copy.copy(self)
        part.mask = self.mask[chosen]
        if self._inverse is not None and self._places is not None:
            part._inverse, part._places = self._inverse[chosen], self._places[chosen]
        return part

    def fit(
        self, y: Array, target: Array | float = 0.0, accuracy: float = 1e-14
    ) -> tuple[Array, Array]:
        """x on the support, and r = y - Ax, such that Aᴴr equals ``target`` on the support.

        The default target makes x the least-squares fit to y.
        """
        A, xp = self.A, self.A.xp
        x, residual = A.zeros(len(y)), y
        gradient = (A.adjoint(y) - target) * self.mask
        floor = accuracy**2 * (dot(y, y) + dot(gradient, gradient))
        search = self._precondition(gradient)
        energy = dot(gradient, search)
        is_open = dot(gradient, gradient) > floor
        for _ in range(200 if self._inverse is None else 12):
            if not is_open.any():
                break
            image = A.apply(search)
            # A direction with no image means dependent columns, along which x would run away.
            is_open &= dot(image, image) > 1e-22 * dot(search, search)
            step = is_open * ratio(dot(gradient, search), dot(image, image))
            x += step * search
            residual = residual - step * image
            gradient = (A.adjoint(residual) - target) * self.mask
            is_open &= dot(gradient, gradient) > floor
            turned = self._precondition(gradient)
            previous, energy = energy, dot(gradient, turned)
            search = xp.where(is_open, turned + ratio(energy, previous) * search, 0)
        return x, residual

    def _precondition(self, gradient: Array) -> Array:
        if self._inverse is None:
            return gradient
        places = (row_numbers(gradient), self._places)
        solved = self._inverse @ flat(gradient[places])[:, :, None]
        result = self.A.xp.zeros_like(gradient)
        result[places] = self.A.xp.ascontiguousarray(solved[:, :, 0]).view(gradient.dtype)
        return result


def _inverse_grams(A: Measurement, atoms: Array, places: Array, is_used: Array) -> Array:
    xp, order = A.xp, places.shape[1] * A.parts
    is_used = xp.repeat(is_used, A.parts, axis=1)
    grams = xp.empty((len(places), order, order))
    for block in blocks(len(places), order * A.real_rows):
        columns = atoms[places[block]].reshape(-1, order, A.real_rows)
        grams[block] = columns @ columns.transpose(0, 2, 1)
    grams *= is_used[:, :, None] & is_used[:, None, :]
    diagonal = xp.arange(order)
    grams[:, diagonal, diagonal] += xp.where(is_used, _RIDGE, 1.0)
    return cast(Array, xp.linalg.inv(grams))
