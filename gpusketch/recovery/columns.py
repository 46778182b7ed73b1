"""The norms of a matrix's columns, exactly or from probes."""

import math
from typing import cast

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import NUMPY, Array
from gpusketch.recovery.measurement import Measurement, random_readings
from gpusketch.recovery.rows import blocks, norm


def column_norms(matrix: Array) -> Array:
    xp, (m, n) = arrays.namespace(matrix), matrix.shape
    if xp is NUMPY and matrix.dtype.kind != "c":  # One pass, unless a square leaves the range.
        squares = np.einsum("ij,ij->j", matrix, matrix)
        if ((squares > 1e-280) & (squares < 1e280)).all():
            return cast(Array, np.sqrt(squares)[None])
    return xp.concatenate([norm(matrix[:, part].T) for part in blocks(n, m)]).T


def without_dust(sizes: Array, A: Measurement | None = None) -> Array:
    """A transform leaves rounding error where a column should be zero.

    Given the transform, a column that is merely short is kept: rounding error is not linear.
    """
    is_kept = sizes > 1e-13 * sizes.max()
    if A is not None and (sizes * ~is_kept).any():
        mix, probes = A.xp.asarray([[1, math.e], [math.pi, -1]]), random_readings(A, 2, seed=0)
        expected = mix @ A.adjoint(probes)
        is_kept |= (abs(A.adjoint(mix @ probes) - expected) < 1e-4 * abs(expected)).all(axis=0)
    return cast(Array, sizes * is_kept)


def estimated_norms(A: Measurement, n_probes: int) -> Array:
    """Column norms from Gaussian probes, pulled together as far as chance explains their spread."""
    xp, sizes = A.xp, A.xp.zeros((1, A.shape[1]))
    for block in blocks(n_probes, A.shape[1]):
        probes = random_readings(A, block.stop - block.start, seed=block.start)
        sizes = xp.hypot(sizes, column_norms(A.adjoint(probes)))
    sizes = without_dust(sizes / math.sqrt(n_probes * A.parts), A)
    is_used = sizes > 0
    logs = xp.log(sizes[is_used])
    if len(logs) == 0:
        return sizes
    chance, centre = 1 / (2 * n_probes * A.parts), xp.median(logs)
    trust = max(0.0, 1 - chance / max(float(logs.var()), chance))
    is_outlier = abs(logs - centre) > 6 * math.sqrt(chance)
    sizes = xp.zeros_like(sizes)
    sizes[is_used] = xp.exp(xp.where(is_outlier, logs, centre + trust * (logs - centre)))
    return sizes
