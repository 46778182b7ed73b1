"""Array handling, without any tuning."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from gpusketch.arrays import Array, Csr, DType

T = TypeVar("T")
STAGE_BYTES = 32 << 20


def reads_directly(X: Array) -> bool:
    return False


def stage(X: Array, dtype: DType) -> Array:
    return np.ascontiguousarray(X, dtype)


def store(rows: Array, out: Array) -> None:
    out[...] = rows


def for_each(work: Callable[[T], None], items: Sequence[T]) -> None:
    for item in items:
        work(item)


def cached(key: Hashable, build: Callable[[], Array]) -> Array:
    return build()


def csr_to_rows(X: Csr, out: Array) -> None:
    out[...] = 0
    np.add.at(out, (row_of_each_nonzero(X), X.indices), X.data)


def row_of_each_nonzero(X: Csr) -> Array:
    return np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))


def pieces(count: int, numbers_each: int) -> Iterator[Array]:
    """The indices below ``count``, in runs short enough to keep temporaries small."""
    step = max(1, (1 << 19) // numbers_each)
    for start in range(0, count, step):
        yield np.arange(start, min(start + step, count))
