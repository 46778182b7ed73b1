"""What every solver is given, and what it hands back."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gpusketch.arrays import Array
from gpusketch.recovery.measurement import Measurement
from gpusketch.recovery.rows import norm, ratio


class Status(IntEnum):
    CONVERGED = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    NO_SPARSE_FIT = 3
    DIVERGED = 4
    PRECISION_LIMIT = 5
    NOT_FINITE = 6


@dataclass(frozen=True)
class Problem:
    """Everything that the rows of a batch share."""

    A: Measurement
    """Its columns have unit norm, or are zero. For basis pursuit that holds only roughly."""
    p: float
    nonnegative: bool
    sparsity: int
    step: float | None
    tolerance: float
    aim: float
    """A tolerance at least as tight, to work towards where that is cheap."""
    rounding: float
    """The relative error that the precision of A and of y leaves in y."""
    max_iterations: int

    def size(self, x: Array) -> Array:
        """How much each entry counts: its modulus, or its value if only positive ones may stay."""
        return x if self.nonnegative else abs(x)

    def shrink(self, x: Array, threshold: Array) -> Array:
        """Soft thresholding."""
        xp = self.A.xp
        if self.nonnegative:
            return xp.maximum(x - threshold, 0)
        if x.dtype.kind == "c":
            return x * ratio(xp.maximum(abs(x) - threshold, 0), abs(x))
        return x - xp.maximum(xp.minimum(x, threshold), -threshold)

    def misfit(self, residual: Array, y: Array, noise: Array) -> Array:
        """By how much the residual exceeds the noise, relative to y."""
        return ratio(norm(residual, self.p) - noise, norm(y, self.p))


class Outcome:
    """A row for each signal of the batch, filled in as they retire."""

    def __init__(self, A: Measurement, n_rows: int) -> None:
        self.x = A.zeros(n_rows)
        self.iterations = A.xp.zeros(n_rows, np.int64)
        self.status = A.xp.full(n_rows, int(Status.ITERATION_LIMIT), np.int64)
