"""The fast Walsh-Hadamard transform on its own."""

from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array
from gpusketch.operators import walsh
from gpusketch.operators.options import AxisOptions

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
    is_normalized = _checks.flag("normalize", normalize)
    if type(X) is not np.ndarray and arrays.is_tensor(X) and arrays.is_watched(X, out):
        from gpusketch.operators import torch_calls

        return torch_calls.fwht(X, axis, is_normalized, dtype, backend, out)
    scale = None if is_normalized else 1.0
    is_default = type(axis) is int and axis == -1 and dtype is None and backend in ("auto", "cpu")
    if is_default and (result := walsh.run_small(X, scale, out)) is not None:
        return result
    return walsh.run(X, axis, scale, backend, out=out, dtype=dtype)
