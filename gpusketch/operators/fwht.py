"""The fast Walsh-Hadamard transform on its own."""

import functools
from typing import TYPE_CHECKING, Any, Unpack, overload

from gpusketch import _checks, arrays
from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.operators import driver
from gpusketch.operators.options import AxisOptions
from gpusketch.operators.rowmap import RowMap

if TYPE_CHECKING:
    import torch


@overload
def fwht(X: Array, normalize: bool = ..., **options: Unpack[AxisOptions]) -> Array: ...
@overload
def fwht(
    X: "torch.Tensor", normalize: bool = ..., **options: Unpack[AxisOptions]
) -> "torch.Tensor": ...
@overload
def fwht(X: object, normalize: bool = ..., **options: Unpack[AxisOptions]) -> Any: ...
def fwht(
    X: Any,
    normalize: bool = False,
    *,
    axis: int = -1,
    dtype: Any = None,
    backend: str = "auto",
    out: Any = None,
) -> Any:
    """The Walsh-Hadamard transform along one axis, in Sylvester order.

    Parameters
    ----------
    X : dense array
        Its length along ``axis`` is a power of two.
    normalize : bool
        Divide by √n, which makes the transform orthogonal and its own inverse.
    axis, dtype, backend, out
        As in `Sketch.apply`. ``out=X`` transforms in place; half floats need ``dtype=X.dtype``.
    """
    source = arrays.unwrap(X)
    along = driver.checked_axis("X", source.shape, axis)
    n = source.shape[along]
    if n == 0 or n & (n - 1):
        which = "the last axis" if along == len(source.shape) - 1 else f"axis {along}"
        raise ValueError(
            f"{which} has length {n}, which is not a power of two; "
            f"pad it with zeros to {1 << n.bit_length()}"
        )
    row_map = _row_map(n, _checks.flag("normalize", normalize))
    return driver.run(row_map, source, backend, axis=along, out=out, dtype=dtype)


@functools.cache
def _row_map(n: int, normalize: bool) -> RowMap:
    scale = n**-0.5 if normalize else 1.0

    def transform(backend: Backend, rows: Array, offset: int, out: Array) -> None:
        backend.fwht(rows, scale, out)

    return RowMap(transform, n, works_in_place=True)
