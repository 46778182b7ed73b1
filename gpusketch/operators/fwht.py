"""The fast Walsh-Hadamard transform on its own."""

from typing import TYPE_CHECKING, Any, overload

from gpusketch import _checks, arrays
from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.operators import driver

if TYPE_CHECKING:
    import torch


@overload
def fwht(X: Array, normalize: bool = ..., *, backend: str = ..., out: Any = ...) -> Array: ...
@overload
def fwht(
    X: "torch.Tensor", normalize: bool = ..., *, backend: str = ..., out: Any = ...
) -> "torch.Tensor": ...
@overload
def fwht(X: object, normalize: bool = ..., *, backend: str = ..., out: Any = ...) -> Any: ...
def fwht(X: Any, normalize: bool = False, *, backend: str = "auto", out: Any = None) -> Any:
    """The Walsh-Hadamard transform along the last axis, in Sylvester order.

    Parameters
    ----------
    X : dense array
        The length of its last axis is a power of two.
    normalize : bool
        Divide by √n, which makes the transform orthogonal and its own inverse.
    backend, out
        As in `Sketch.apply`. ``out=X`` transforms in place.
    """
    source = arrays.unwrap(X)
    if source.array.ndim == 0:
        raise ValueError("X must have at least one axis")
    n = source.array.shape[-1]
    if n == 0 or n & (n - 1):
        raise ValueError(
            f"the last axis has length {n}, which is not a power of two; "
            f"pad it with zeros to {1 << n.bit_length()}"
        )
    scale = n**-0.5 if _checks.flag("normalize", normalize) else 1.0

    def transform(chosen: Backend, rows: Array, offset: int, result: Array) -> None:
        chosen.fwht(rows, scale, result)

    return driver.run(driver.RowMap(transform, n, works_in_place=True), source, backend, out)
