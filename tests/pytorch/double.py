"""A strict double of PyTorch's CUDA tensors, streams, allocator and graphs, on the simulator.

It follows torch/cuda/{__init__,streams,graphs}.py and torch/_tensor.py of PyTorch 2.13, and has
only what we call. As there, side streams do not wait for the default one, the current stream is
PyTorch's own and unknown to CuPy, a freed block goes back to the stream that allocated it, and
what is allocated during a capture stays in the graph's pool. A tensor's layout is a real meta
tensor, so PyTorch itself judges shapes, strides and offsets. There is no ``__dlpack__`` to call.
"""

import contextlib
import threading
import types

import numpy as np
import torch as real

from gpusketch.arrays.tensors import numpy_dtype
from tests.simulator.errors import StreamFault
from tests.simulator.standin import machine, pools, streams
from tests.simulator.standin.array import ndarray
from tests.simulator.standin.hardware import Allocation


class _State(threading.local):
    def __init__(self):
        self.streams, self.pool = {}, None


_state = _State()


class Stream:
    def __init__(self, device=None):
        with streams.Device(device):
            self._stream, self._index = streams.Stream(non_blocking=True), machine.current.device

    @property
    def cuda_stream(self):
        return self._stream.ptr


def current_stream(device=None):
    index = machine.current.device if device is None else device
    default = object.__new__(Stream)
    default._stream, default._index = streams.Stream.null, index
    return _state.streams.get(index, default)


@contextlib.contextmanager
def stream(stream):
    previous, _state.streams[stream._index] = current_stream(stream._index), stream
    try:
        yield
    finally:
        _state.streams[stream._index] = previous


@contextlib.contextmanager
def _as_pytorch(index):
    """PyTorch's own work runs on its own current stream, and leaves CuPy's as it was."""
    with streams.Device(index):
        outer = streams.get_current_stream()
        current_stream(index)._stream.use()
        try:
            yield
        finally:
            outer.use()


class CUDAGraph:
    def replay(self):
        self._graph.launch(current_stream()._stream)


@contextlib.contextmanager
def graph(cuda_graph):
    machine.synchronize()
    side, cuda_graph._pool = Stream(), []
    with stream(side):
        side._stream.begin_capture()
        _state.pool = cuda_graph._pool
        try:
            yield
        finally:
            _state.pool, cuda_graph._graph = None, side._stream.end_capture()


class UntypedStorage:
    def __init__(self, size, index):
        with _as_pytorch(index):
            self._block = Allocation(size)
        self._block.is_pytorchs, self._size = True, size
        self.device = real.device("cuda", index)
        if _state.pool is not None:
            _state.pool.append(self._block)

    def data_ptr(self):
        return self._block.ptr

    def nbytes(self):
        return self._size


class Tensor:
    is_cuda, is_cpu, is_meta, requires_grad, layout = True, False, False, False, real.strided

    def __init__(self, layout, storage):
        self._layout, self._storage, self._version = layout, storage, 0

    def __getattr__(self, name):
        if name in ("shape", "ndim", "dtype", "stride", "numel", "is_conj", "is_neg"):
            return getattr(self._layout, name)
        raise AttributeError(f"the double lacks Tensor.{name}")

    def __dlpack__(self, **options):
        raise StreamFault("DLPack makes one stream wait for another")

    def __getitem__(self, key):
        return Tensor(self._layout[key], self._storage)

    @property
    def device(self):
        return self._storage.device

    def untyped_storage(self):
        return self._storage

    def data_ptr(self):
        offset = self._layout.storage_offset() * self.dtype.itemsize
        return self._storage.data_ptr() + offset if self.numel() else 0

    def resolve_conj(self):
        return self

    detach = resolve_neg = resolve_conj

    def set_(self, source, storage_offset, size, stride):
        if source.device != self.device:
            raise RuntimeError("Attempted to set the storage of a tensor on a different device")
        whole = real.empty(source.nbytes() // self.dtype.itemsize, dtype=self.dtype, device="meta")
        self._layout, self._storage = whole.as_strided(size, stride, storage_offset), source
        return self

    def _array(self):
        size = self.dtype.itemsize
        pointer = pools.MemoryPointer(self._storage._block, self._layout.storage_offset() * size)
        strides = [step * size for step in self.stride()]
        return ndarray(self.shape, numpy_dtype(self.dtype), pointer, strides)

    def copy_(self, src):
        with _as_pytorch(self.device.index):
            if isinstance(src, Tensor):
                self._array()[...] = src._array()
            else:
                self._array().set(np.asarray(src.numpy(), numpy_dtype(self.dtype), order="C"))
        return self

    def zero_(self):
        with _as_pytorch(self.device.index):
            self._array().fill(0)
        return self

    def cpu(self):
        with _as_pytorch(self.device.index):
            values = self._array().get()
        if self.dtype == real.bfloat16:
            return real.from_numpy(values.astype(np.float32)).to(self.dtype)
        return real.from_numpy(values)


def empty(size, *, dtype, device):
    layout, index = real.empty(size, dtype=dtype, device="meta"), real.device(device).index
    index = machine.current.device if index is None else index
    return Tensor(layout, UntypedStorage(layout.nbytes, index))


def increment_version(tensor):
    tensor._version += 1


def _like(original, **members):
    """A module with these members in place of the original's."""
    module = types.ModuleType(original.__name__)
    for name in members:
        getattr(original, name)
    vars(module).update(members, __getattr__=lambda name: getattr(original, name))
    module.__spec__ = original.__spec__
    return module


_CUDA = {f.__name__: f for f in (CUDAGraph, Stream, current_stream, graph, stream)}
torch = _like(
    real,
    Tensor=Tensor,
    empty=empty,
    cuda=_like(real.cuda, is_available=lambda: True, **_CUDA),
    autograd=_like(
        real.autograd, graph=_like(real.autograd.graph, increment_version=increment_version)
    ),
)
