"""Where an array lives, and moving it between host and device."""

import contextlib
import math
import sys
from typing import Any, cast

import numpy as np

from gpusketch import _checks

from . import capture, torch_memory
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
    """A context in which the array's GPU, if it has one, is current.

    For a tensor's memory, so are PyTorch's stream and allocator. While a CUDA graph is being
    captured, whatever is allocated in the context outlives it.
    """
    if not is_on_device(array):
        return _HOST
    if torch_memory.owner_of(array) is not None:
        return torch_memory.adopted(array)
    device: contextlib.AbstractContextManager[Any] = array.device
    return capture.recording(device) if capture.is_capturing(array.data.device_id) else device


def address(array: Any) -> int:
    """Where the first element lies, on the host or on a device."""
    return int(array.data.ptr if is_on_device(array) else array.ctypes.data)


def to_host(array: Any) -> Array:
    if is_on_device(array):
        with device_of(array):
            array = array.get()
    return cast(Array, array)


def wait_for(array: Array) -> None:
    """Wait until the caller's stream has written the array, so that any thread may read it."""
    if is_on_device(array):
        with device_of(array):
            sys.modules["cupy"].cuda.get_current_stream().synchronize()


def move(array: Array, xp: Namespace) -> Array:
    """The array in the memory of ``xp``; itself if it is already there."""
    if xp is NUMPY:
        return to_host(array)
    if is_on_device(array):
        return array
    if capture.is_capturing():
        raise capture.refusal("it copies from the host")
    # Always a private copy: CuPy reads pinned memory after the call has returned.
    return xp.asarray(np.array(array, array.dtype.newbyteorder("="), order="C"))


def allocate(
    xp: Namespace, shape: tuple[int, ...], dtype: DType, what: str = "the result"
) -> Array:
    if xp is NUMPY and (n_bytes := dtype.itemsize * math.prod(shape)) > 1 << 28:
        _checks.fits_in_memory(f"{what}, of shape {shape} and dtype {dtype},", n_bytes)
    return xp.empty(shape, dtype)
