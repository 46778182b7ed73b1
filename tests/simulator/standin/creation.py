"""The functions that make device arrays, or move data to and from the device."""

import functools
import math
import types

import numpy as np

from ..memory import address_of
from .array import DLPACK_CUDA, call, ndarray, upload, wrap
from .hardware import machine
from .pools import MemoryPointer
from .streams import Device, get_current_stream


def empty(shape, dtype=float, order="C"):
    return ndarray(shape, dtype, order=order)


def zeros(shape, dtype=float, order="C"):
    nbytes = math.prod(shape if np.iterable(shape) else [shape]) * np.dtype(dtype).itemsize
    pointer = MemoryPointer(machine.allocate(int(nbytes), poisoned=False), 0)
    array = ndarray(shape, dtype, pointer, order=order)
    machine.submit(writes=[array])
    machine.record(functools.partial(array._host.fill, 0))
    return array


def empty_like(prototype, dtype=None, order="K", subok=None, shape=None):
    if order in "KA":
        order = "F" if prototype.flags.fnc else "C"
    dtype = prototype.dtype if dtype is None else dtype
    return empty(prototype.shape if shape is None else shape, dtype, order)


def _holds_device_arrays(value):
    if isinstance(value, list | tuple):
        return bool(value) and _holds_device_arrays(value[0])
    return isinstance(value, ndarray)


def array(obj, dtype=None, copy=True, order="K", subok=False, ndmin=0, *, blocking=False):
    options = {"dtype": dtype, "order": order, "ndmin": ndmin}
    if isinstance(obj, ndarray) and obj.device != Device():
        obj = obj.copy("A")
    if _holds_device_arrays(obj):
        return call(np.array, (obj,), {**options, "copy": copy or None})
    result = upload(np.array(obj, copy=None, **options))
    if blocking:
        get_current_stream().synchronize()
    return result


def asarray(a, dtype=None, order=None, *, copy=None, blocking=False):
    return array(a, dtype, copy, order or "K", blocking=blocking)


def asnumpy(a, stream=None, order="C", out=None, *, blocking=True):
    if isinstance(a, ndarray):
        return a.get(stream, order, out, blocking)
    return np.asarray(a, order=order)


def from_dlpack(array, *, device=None, copy=None):
    kind, device_id = array.__dlpack_device__()
    if kind != DLPACK_CUDA:
        raise TypeError("CPU arrays cannot be directly imported to CuPy")
    with Device(device_id):
        capsule = array.__dlpack__(stream=get_current_stream().ptr or 1, max_version=(1, 0))
    host = np.from_dlpack(types.SimpleNamespace(__dlpack__=lambda **_: capsule))
    if not host.size:
        return empty(host.shape, host.dtype)
    return wrap(host, machine.allocation_at(address_of(host)))


def get_array_module(*args):
    from .namespace import cupy

    return cupy if any(isinstance(value, ndarray) for value in args) else np
