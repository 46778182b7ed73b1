"""Preconditioning: a matrix M that is cheap to invert and at least as large as AAᵀ."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from gpusketch.arrays import Array, to_host
from gpusketch.recovery.measurement import Measurement, random_readings
from gpusketch.recovery.rows import flat

_LANCZOS_STEPS = 24


@dataclass(frozen=True)
class Metric:
    """M has the given eigenvectors (rows) and eigenvalues, and is ``rest`` on everything else."""

    rest: float
    vectors: Array | None = None
    values: Array | None = None

    def power(self, y: Array, exponent: int, shift: float) -> Array:
        """(M + shift I) ** exponent times each row."""
        rest = (self.rest + shift) ** exponent
        if self.vectors is None or self.values is None:
            return rest * y
        along = (flat(y) @ self.vectors.T) * ((self.values + shift) ** exponent - rest)
        return cast(Array, rest * y + (along @ self.vectors).view(y.dtype))


def exact_metric(A: Measurement, atoms: Array) -> Metric:
    matrix = atoms.reshape(-1, A.real_rows)
    values, vectors = A.xp.linalg.eigh(matrix.T @ matrix)
    return Metric(1.0, vectors.T, A.xp.maximum(values, 0))


def estimated_metric(A: Measurement) -> Metric:
    """Match the few eigenvalues that stand out, as `SparseBinary`'s first does; bound the rest."""
    values, errors, vectors = _lanczos(A, None, seed=0)
    count = 0
    while count < len(values) - 1 and errors[count] < 1e-4 * values[count + 1]:
        count += 1
    if count == 0:
        return Metric(1.03 * (values[0] + errors[0]))
    # One Krylov space sees a repeated eigenvalue only once, so the rest is measured afresh.
    others, errors, _ = _lanczos(A, vectors[:count], seed=1)
    rest = 1.03 * max(others[0] + errors[0], 1e-6 * values[0])
    return Metric(rest, vectors[:count], A.xp.asarray(np.maximum(1.03 * values[:count], rest)))


def _lanczos(A: Measurement, known: Array | None, seed: int) -> tuple[Array, Array, Array]:
    """Ritz values of AAᵀ away from the ``known`` vectors, downwards; their errors and vectors."""
    xp, first = A.xp, 0 if known is None else len(known)
    basis = xp.zeros((first + _LANCZOS_STEPS, A.real_rows))
    if known is not None:
        basis[:first] = known
    diagonal: list[float] = []
    lengths: list[float] = []
    v = flat(random_readings(A, 1, seed))
    for row in range(first, len(basis) + 1):
        for _ in range(2):
            v = v - (v @ basis.T) @ basis
        lengths.append(float(xp.linalg.norm(v)))
        if row == len(basis) or (diagonal and lengths[-1] <= 1e-10 * max(diagonal)):
            break
        basis[row] = v[0] / lengths[-1]
        v = flat(A.apply(A.adjoint(basis[row : row + 1].view(A.y_dtype))))
        diagonal.append(float(to_host(v @ basis[row])[0]))
    values, mixes = np.linalg.eigh(np.diag(diagonal) + np.diag(lengths[1:-1], -1))
    values, mixes = values[::-1], np.ascontiguousarray(mixes.T[::-1])
    vectors = xp.asarray(mixes) @ basis[first : first + len(values)]
    return values, lengths[-1] * abs(mixes[:, -1]), vectors
