"""The Walsh-Hadamard transform as a map of rows, behind `fwht` and PyTorch's operators."""

import functools
from typing import Any

from gpusketch import arrays
from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.operators import driver
from gpusketch.operators.rowmap import RowMap


def run(X: Any, axis: int, scale: float | None, backend: str, **result: Any) -> Any:
    """A ``scale`` of None makes the transform orthogonal."""
    source = arrays.unwrap(X)
    along = checked_axis(source.shape, axis)
    return driver.run(row_map(source.shape[along], scale), source, backend, axis=along, **result)


def checked_axis(shape: tuple[int, ...], axis: int) -> int:
    along = driver.checked_axis("X", shape, axis)
    n = int(shape[along])
    if n == 0 or n & (n - 1):
        which = "the last axis" if along == len(shape) - 1 else f"axis {along}"
        raise ValueError(
            f"{which} has length {n}, which is not a power of two; "
            f"pad it with zeros to {1 << n.bit_length()}"
        )
    return along


@functools.lru_cache
def row_map(n: int, scale: float | None) -> RowMap:
    factor = n**-0.5 if scale is None else scale

    def transform(backend: Backend, rows: Array, offset: int, out: Array) -> None:
        backend.fwht(rows, factor, out)

    return RowMap(transform, n, works_in_place=True, keeps_half=True)
