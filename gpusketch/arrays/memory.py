"""Where an array lives, and moving it between host and device."""

import contextlib
import math
import sys
from typing import Any, cast

import numpy as np

from gpusketch import _checks

from .types import Array, DType, Namespace

NUMPY = cast(Namespace, np)
_HOST = contextlib.nullcontext()


def is_on_device(array: object) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def namespace(array: object) -> Namespace:
    """``numpy`` or ``cupy``, whichever owns the array."""
    return cast(Namespace, sys.modules["cupy"]) if is_on_device(array) else NUMPY


def device_of(array: Any) -> contextlib.AbstractContextManager[Any]:
    """A context in which the array's GPU, if it has one, is current."""
    context: contextlib.AbstractContextManager[Any] = array.device if is_on_device(array) else _HOST
    return context


def address(array: Any) -> int:
    """Where the first element lies, on the host or on a device."""
    return int(array.data.ptr if is_on_device(array) else array.ctypes.data)


def to_host(array: Any) -> Array:
    if is_on_device(array):
        with array.device:
            array = array.get()
    return cast(Array, array)


def move(array: Array, xp: Namespace) -> Array:
    """The array in the memory of ``xp``; itself if it is already there."""
    if xp is NUMPY:
        return to_host(array)
    if is_on_device(array):
        return array
    # Always a private copy: CuPy reads pinned memory after the call has returned.
    return xp.asarray(np.array(array, array.dtype.newbyteorder("="), order="C"))


def allocate(
    xp: Namespace, shape: tuple[int, ...], dtype: DType, what: str = "the result"
) -> Array:
    if xp is NUMPY and (n_bytes := dtype.itemsize * math.prod(shape)) > 1 << 28:
        _checks.fits_in_memory(f"{what}, of shape {shape} and dtype {dtype},", n_bytes)
    return xp.empty(shape, dtype)
