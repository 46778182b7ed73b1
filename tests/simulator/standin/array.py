"""Device arrays: NumPy does the arithmetic, and CuPy's rules decide what is allowed."""

import contextlib
import functools
import math
import operator

import numpy as np

from ..errors import BoundsFault, RaceFault
from ..memory import address_of
from . import pools, real
from .hardware import machine, poison
from .streams import Device, ExternalStream, get_current_stream

DLPACK_CUDA = 2
SCALARS = (int, float, complex, np.generic)
_METHODS = (
    "all any argmax argmin argsort clip conj conjugate cumprod cumsum diagonal dot flatten max "
    "mean min nonzero prod ravel repeat reshape round searchsorted squeeze std sum swapaxes take "
    "trace transpose var view"
)
_IN_PLACE_METHODS = "fill put"
_BINARY = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.true_divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "pow": np.power,
    "matmul": np.matmul,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "lshift": np.left_shift,
    "rshift": np.right_shift,
}


def _checked_dtype(dtype):
    dtype = np.dtype(dtype)
    if dtype.char not in "?bhilqBHILQefdFDV" and dtype.name != "bfloat16":
        raise ValueError(f"Unsupported dtype {dtype}")
    return dtype.newbyteorder("=")


class Flags:
    def __init__(self, flags):
        self.c_contiguous, self.f_contiguous = flags.c_contiguous, flags.f_contiguous
        self.forc, self.fnc = flags.forc, flags.fnc

    def __getitem__(self, name):
        return {"C_CONTIGUOUS": self.c_contiguous, "F_CONTIGUOUS": self.f_contiguous}[name]


class ndarray:
    """``cupy.ndarray``."""

    __slots__ = ("__weakref__", "_allocation", "_host")
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, shape, dtype=float, memptr=None, strides=None, order="C"):
        shape = tuple(map(operator.index, shape if np.iterable(shape) else [shape]))
        if min(shape, default=0) < 0:
            raise ValueError("Negative dimensions are not allowed")
        dtype = _checked_dtype(dtype)
        memptr = memptr or pools.alloc(math.prod(shape) * dtype.itemsize)
        self._allocation, offset = memptr.mem, memptr.ptr - memptr.mem.ptr
        self._host = np.ndarray(shape, dtype, memptr.mem.data, offset, strides, order)

    def _extent(self):
        low, high = np.lib.array_utils.byte_bounds(self._host)
        return low - self._allocation.ptr, high - self._allocation.ptr

    def _check_device(self):
        if self._allocation.gpu is not machine.gpu:
            raise ValueError(
                f"the array is on device {self.device.id}, "
                f"but the current device is {machine.current.device}"
            )

    @property
    def data(self):
        offset = address_of(self._host) - self._allocation.ptr if self.size else 0
        if self.size:
            self._allocation.note_view(offset, self._extent())
        return pools.MemoryPointer(self._allocation, offset)

    @property
    def device(self):
        return Device(self._allocation.device_id)

    @property
    def flags(self):
        return Flags(self._host.flags)

    def astype(self, dtype, order="K", casting=None, subok=None, copy=True):
        if casting is not None or subok is not None:
            raise TypeError("casting and subok are not supported yet")
        return call(np.ndarray.astype, (self, _checked_dtype(dtype), order), {"copy": copy})

    def copy(self, order="C"):
        """Copy to the current device, from any device."""
        if self._allocation.gpu is not machine.gpu:
            return upload(self.get(order="A").copy(order))
        return call(np.ndarray.copy, (self, order), {})

    def get(self, stream=None, order="C", out=None, blocking=True):
        if out is None:
            out = np.empty_like(self._host, order=order)
        else:
            _check_host_array(out, self)
            if not out.flags.forc:
                raise RuntimeError(
                    "`out` cannot be specified when copying to non-contiguous memory"
                )
        # CuPy looks up the current stream before it switches to the array's device.
        stream = stream or get_current_stream()
        with self.device, contextlib.nullcontext() if self._host.flags.forc else stream:
            queue = machine.submit(reads=[self], stream=stream)
        if blocking:
            machine.wait(queue.moment())
            out[...] = self._host
        else:
            sent = self._host.copy()
            poison(out)
            queue.on_completion(lambda: np.copyto(out, sent))
        return out

    def set(self, arr, stream=None):
        _check_host_array(arr, self)
        if not self._host.flags.forc:
            raise RuntimeError("Cannot set to non-contiguous array")
        source = np.asarray(arr, order="C" if self._host.flags.c_contiguous else "F")
        stream = stream or get_current_stream()
        with self.device:
            pools.watch_upload(machine.submit(writes=[self], stream=stream), source, retained=False)
        self._host[...] = source

    def sort(self, axis=-1, kind=None):
        if not self.flags.c_contiguous:
            raise NotImplementedError("Sorting non-contiguous array is not supported.")
        call(np.ndarray.sort, (self, axis), {"kind": kind}, in_place=True)

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def tobytes(self, order="C"):
        return self.get().tobytes(order)

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __format__(self, specification):
        return format(self.get(), specification)

    def __copy__(self):
        return self.copy()

    def __reduce__(self):
        return upload, (self.get(),)

    def __getitem__(self, key):
        key, indices = _index(key)
        return _indexing(functools.partial(self._host.__getitem__, key), [self, *indices], [])

    def __setitem__(self, key, value):
        key, indices = _index(key)
        is_advanced = any(isinstance(part, np.ndarray | list) for part in key)
        if not (is_advanced or isinstance(value, ndarray)) and np.ndim(value):
            raise ValueError("non-scalar numpy.ndarray cannot be used for fill")
        if isinstance(value, ndarray):
            indices, value = [*indices, value], value._host
        target = self if is_advanced else wrap(self._host[key], self._allocation)
        assign = functools.partial(_assign, self._host, key, value, is_advanced)
        _indexing(assign, indices, [target])

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    def __array_ufunc__(self, ufunc, method, *inputs, **kwargs):
        from .namespace import cupy

        if "out" in kwargs:
            (kwargs["out"],) = kwargs["out"]
        return getattr(getattr(cupy, ufunc.__name__), method)(*inputs, **kwargs)

    def __array_function__(self, function, types, args, kwargs):
        from .namespace import cupy

        try:
            path = ".".join([*function.__module__.split(".")[1:], function.__name__])
            counterpart = operator.attrgetter(path)(cupy)
        except AttributeError:
            return NotImplemented
        return counterpart(*args, **kwargs)

    def __dlpack_device__(self):
        return DLPACK_CUDA, self._allocation.device_id

    def __dlpack__(self, *, stream=None, max_version=None, dl_device=None, copy=None):
        if stream != -1:
            ExternalStream(stream or 0).wait_event(get_current_stream().record())
        exported = self._host.view(_Exported)
        exported.owner = self
        return exported.__dlpack__(max_version=max_version)


class _Exported(np.ndarray):
    """Keeps a device array alive for as long as a DLPack consumer needs it."""


def _check_host_array(host, device):
    if not isinstance(host, np.ndarray):
        raise TypeError(f"Only numpy.ndarray can be copied to or from a device, not {type(host)}")
    if host.dtype != device.dtype:
        raise TypeError(f"{host.dtype} on the host, but {device.dtype} on the device")
    if host.shape != device.shape:
        raise ValueError(f"Shape mismatch: {host.shape} on the host, {device.shape} on the device")


def _index(key):
    """Return a NumPy index that never gives a scalar, and the device arrays within it."""
    parts = key if isinstance(key, tuple) else (key,)
    arrays = [part for part in parts if isinstance(part, ndarray)]

    def to_host(part):
        if isinstance(part, slice):
            bounds = (part.start, part.stop, part.step)
            return slice(*(int(b) if isinstance(b, ndarray) else b for b in bounds))
        return part._host if isinstance(part, ndarray) else part

    ending = () if any(part is Ellipsis for part in parts) else (Ellipsis,)
    return (*map(to_host, parts), *ending), arrays


def _assign(host, key, value, is_advanced):
    if not is_advanced or np.ndim(value) == 0:
        host[key] = value
        return
    intended = np.array(value).astype(host.dtype)
    host[key] = intended
    if not ((host[key] == intended) | (intended != intended)).all():
        raise RaceFault("a repeated index is given different values; CuPy keeps any one of them")


def _indexing(action, reads, writes):
    try:
        return _run(action, reads, writes)
    except IndexError as error:
        if "out of bounds" in str(error) and any(a.dtype.kind in "iu" for a in reads[1:]):
            raise BoundsFault(f"{error}; CuPy would wrap the index round") from None
        raise


def wrap(host, allocation):
    """Return the device array for a NumPy view of an allocation."""
    array = object.__new__(ndarray)
    array._host, array._allocation = host, allocation
    return array


def _stored(values, order="K"):
    """Copy NumPy values into fresh device memory."""
    values = np.asarray(values)
    dtype = _checked_dtype(values.dtype)
    allocation = machine.allocate(values.nbytes, poisoned=False)
    is_permuted = order == "K" and not values.flags.c_contiguous
    strides = np.empty_like(values).strides if is_permuted else None
    host = np.ndarray(values.shape, dtype, allocation.data, 0, strides)
    host[...] = values
    return wrap(host, allocation)


def upload(values):
    """Copy host values to the current device, on the current stream."""
    array = _stored(values)
    pools.watch_upload(machine.submit(writes=[array]), np.asarray(values), retained=True)
    return array


def _to_device(result, operands, created, order):
    if isinstance(result, list | tuple):
        # Plain tuples, since CuPy's eigh, svd and qr do not name their results.
        parts = [_to_device(part, operands, created, order) for part in result]
        return parts if isinstance(result, list) else tuple(parts)
    if isinstance(result, np.ndarray) and result.base is not None:
        for array in operands:
            if result is array._host:
                return array
        for array in operands:
            if array._allocation.holds(result):
                return wrap(result, array._allocation)
    if result is None:
        return None
    created.append(_stored(result, order))
    return created[-1]


def _run(action, reads, writes, order="K", inner=0):
    """Compute with NumPy, and account for it as work on the current stream unless it only views.

    ``inner`` is the length of the sums in a matrix product.
    """
    created = []
    with np.errstate(all="ignore"):
        result = _to_device(action(), [*writes, *reads], created, order)
    if created or writes:
        for array in (*reads, *writes):
            array._check_device()
        results = [*writes, *created]
        machine.submit(reads, results, multiply_adds=inner * results[0].size)
        machine.record(functools.partial(_rerun, action, [array._host for array in created]))
    return result


def _rerun(action, hosts):
    with np.errstate(all="ignore"):
        result = action()
    for host, values in zip(hosts, result if len(hosts) > 1 else [result], strict=False):
        host[...] = values


def _to_host(value, reads):
    if isinstance(value, ndarray):
        reads.append(value)
        return value._host
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>: copy it to the device first")
    if type(value) in (list, tuple):
        return type(value)([_to_host(part, reads) for part in value])
    return value


def call(function, args, kwargs, *, in_place=False, order="K"):
    """Apply a NumPy function to device arrays. ``in_place`` says that it changes the first."""
    if kwargs.get("kind") not in (None, "stable"):
        raise ValueError("kind can only be None or 'stable'")
    if graph := machine.queue().graph:
        graph._check_call(getattr(function, "__name__", ""))
    reads = []
    writes = [a for a in (kwargs.get("out"), args[0] if in_place else None) if a is not None]
    args = _to_host(args, reads)
    kwargs = {k: _to_host(v, [] if k == "out" else reads) for k, v in kwargs.items()}
    inner = args[0].shape[-1] if function is np.matmul else 0
    return _run(lambda: function(*args, **kwargs), reads, writes, order, inner)


def call_ufunc(ufunc, inputs, kwargs):
    for value in inputs:
        if not isinstance(value, (ndarray, *SCALARS)):
            raise TypeError(f"Unsupported type {type(value)}")
    if len(inputs) > ufunc.nin:
        inputs, kwargs = inputs[: ufunc.nin], {**kwargs, "out": inputs[ufunc.nin]}
    return call(ufunc, inputs, kwargs, order="C")


def _method(name, in_place):
    original, function = getattr(real.cupy.ndarray, name), getattr(np.ndarray, name)

    def method(*args, **kwargs):
        real.check_call(original, len(args), tuple(kwargs))
        return call(function, args, kwargs, in_place=in_place)

    return method


def _operator(ufunc, arrange):
    def apply(self, other):
        if not isinstance(other, (ndarray, np.ndarray, *SCALARS)):
            return NotImplemented
        return call_ufunc(ufunc, arrange(self, other), {})

    return apply


def _part(name):
    def assign(self, value):
        getattr(self, name)[...] = value

    return property(lambda self: call(operator.attrgetter(name), (self,), {}), assign)


def _generated_members():
    for name in ("shape", "strides", "dtype", "ndim", "size", "itemsize", "nbytes"):
        yield name, property(operator.attrgetter(f"_host.{name}"))
    for name in ("T", "mT", "real", "imag"):
        yield name, _part(name)
    for name in f"{_METHODS} {_IN_PLACE_METHODS}".split():
        yield name, _method(name, name in _IN_PLACE_METHODS.split())
    for name, ufunc in _BINARY.items():
        yield f"__{name}__", _operator(ufunc, lambda a, b: (a, b))
        yield f"__r{name}__", _operator(ufunc, lambda a, b: (b, a))
        if name != "matmul":
            yield f"__i{name}__", _operator(ufunc, lambda a, b: (a, b, a))
    comparisons = np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal
    for name, ufunc in zip(("eq", "ne", "lt", "le", "gt", "ge"), comparisons, strict=True):
        yield f"__{name}__", _operator(ufunc, lambda a, b: (a, b))
    for f in (operator.neg, operator.pos, operator.abs, operator.invert):
        yield f"__{f.__name__}__", lambda self, f=f: call(f, (self,), {}, order="C")
    for convert in (bool, int, float, complex, repr, str):
        yield f"__{convert.__name__}__", lambda self, convert=convert: convert(self.get())


for _name, _member in _generated_members():
    setattr(ndarray, _name, _member)
