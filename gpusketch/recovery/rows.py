"""Arithmetic on batches. A value for each row is a column, of shape (N, 1), so it broadcasts."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import cast

import numpy as np

from gpusketch.arrays import NUMPY, Array, Namespace, namespace

TINY = 1e-300
BLOCK_ENTRIES = 2**22
"""Scratch arrays hold about this many numbers."""
_STEPS_A_LOOK = 4


class Rows(SimpleNamespace):
    """Named arrays with one row for each signal that is still being solved."""

    def take(self, chosen: Array) -> "Rows":
        """The rows where the flat mask ``chosen`` is true."""
        places = namespace(chosen).flatnonzero(chosen)
        return Rows(**{name: array[places] for name, array in vars(self).items()})


def is_time_to_look(xp: Namespace, step: int) -> bool:
    """Whether a loop should ask if it is done. On a GPU that means waiting for the device."""
    return xp is NUMPY or step % _STEPS_A_LOOK == 0


def store(target: Array, index: Array, condition: Array, values: Array | int) -> None:
    """Set the rows ``index`` where ``condition`` holds. A mask as an index would wait for a GPU."""
    target[index] = namespace(target).where(condition, values, target[index])


def flat(v: Array) -> Array:
    """Complex entries as (real, imaginary) pairs; real ones as they are."""
    return namespace(v).ascontiguousarray(v).view(np.float64) if v.dtype.kind == "c" else v


def total(v: Array) -> Array:
    return cast(Array, v.sum(axis=1, keepdims=True))


def largest(v: Array) -> Array:
    return cast(Array, v.max(axis=1, keepdims=True))


def dot(u: Array, v: Array) -> Array:
    """The real inner product of each pair of rows."""
    return namespace(u).einsum("ij,ij->i", flat(u), flat(v))[:, None]


def ratio(top: Array | float, bottom: Array) -> Array:
    """top / bottom for a bottom that is not negative, and zero where it vanishes."""
    usable = bottom > TINY
    return top * (usable / namespace(bottom).where(usable, bottom, 1.0))


def direction(v: Array) -> Array:
    """The sign or phase of each entry, and zero for zero."""
    return ratio(v, abs(v))


def norm(v: Array, p: float = 2) -> Array:
    """The ℓp norm of each row, safe from overflow."""
    sizes = abs(v)
    if p == 1:
        return total(sizes)
    peak = largest(sizes)
    return peak if p == np.inf else peak * total(ratio(sizes, peak) ** p) ** (1 / p)


def top(scores: Array, count: int) -> Array:
    """A mask of the ``count`` highest scores of each row, without those that are not positive."""
    xp, width = namespace(scores), scores.shape[1]
    if count >= width:
        return scores > 0
    chosen = xp.zeros(scores.shape, bool)
    places = xp.argpartition(scores, width - count, axis=1)[:, width - count :]
    chosen[row_numbers(scores), places] = True
    return chosen & (scores > 0)


def packed(mask: Array) -> tuple[Array, Array]:
    """Each row's true places, padded to one width with false ones, and which of them are true."""
    width = max(1, int(total(mask).max()))
    places = namespace(mask).argsort((~mask).astype(np.uint8), axis=1, kind="stable")[:, :width]
    return places, mask[row_numbers(mask), places]


def row_numbers(v: Array) -> Array:
    return namespace(v).arange(len(v))[:, None]


def blocks(n_rows: int, entries_per_row: int, budget: int = BLOCK_ENTRIES) -> Iterator[slice]:
    step = max(1, budget // max(1, entries_per_row))
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))
