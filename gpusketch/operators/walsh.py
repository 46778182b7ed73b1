"""The Walsh-Hadamard transform as a map of rows, behind `fwht` and PyTorch's operators."""

import functools
from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import Array
from gpusketch.backends import get_backend
from gpusketch.backends.interface import Backend
from gpusketch.operators import driver
from gpusketch.operators.rowmap import RowMap

_PLAIN = frozenset(map(np.dtype, "fd"))
_SMALL = 1 << 20


def run(X: Any, axis: int, scale: float | None, backend: str, **result: Any) -> Any:
    """A ``scale`` of None makes the transform orthogonal."""
    source = arrays.unwrap(X)
    along = checked_axis(source.shape, axis)
    return driver.run(row_map(source.shape[along], scale), source, backend, axis=along, **result)


def run_small(X: Any, scale: float | None, out: Any) -> Array | None:
    """`run` on a few plain NumPy rows, where the driver would take most of the time; else None."""
    if type(X) is not np.ndarray or X.dtype not in _PLAIN or not (out is None or out is X):
        return None
    if not (X.ndim and 0 < X.size <= _SMALL and X.flags.carray) or (n := X.shape[-1]) & (n - 1):
        return None
    result: Array = np.empty(X.shape, X.dtype) if out is None else X
    rows, target = (X, result) if X.ndim == 2 else (X.reshape(-1, n), result.reshape(-1, n))
    get_backend("cpu").fwht(rows, n**-0.5 if scale is None else scale, target)
    return result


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
