"""CUDA tensors as CuPy arrays that remember their owner, and CuPy working as PyTorch's guest.

DLPack is not used: it would make one stream wait for another, which breaks a capture, and it gives
PyTorch no ownership, without which ``record_stream`` and a graph's private pool do nothing.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

from gpusketch._extras import require

from . import capture
from .types import Array, DType


class _Guest(threading.local):
    own_allocator: Callable[[int], Any] | None = None
    """CuPy's allocator, while PyTorch's stands in for it."""


_guest = _Guest()


@functools.cache
def _tensor_memory(cuda: Any) -> Any:
    return type("TensorMemory", (cuda.UnownedMemory,), {})


def _pointer(tensor: Any) -> Any:
    cuda, storage = require("cupy").cuda, tensor.untyped_storage()
    start = storage.data_ptr()
    memory = _tensor_memory(cuda)(start, storage.nbytes(), storage, tensor.device.index)
    memory.torch_storage = storage
    return cuda.MemoryPointer(memory, tensor.data_ptr() - start if tensor.numel() else 0)


def view(tensor: Any, dtype: DType) -> Array:
    strides = tuple(step * dtype.itemsize for step in tensor.stride())
    array: Array = require("cupy").ndarray(tuple(tensor.shape), dtype, _pointer(tensor), strides)
    return array


def owner_of(array: Any) -> Any:
    """PyTorch's storage that holds this device array, or None."""
    return getattr(array.data.mem, "torch_storage", None)


def tensor_of(array: Any, dtype: Any) -> Any:
    """The inverse of `view`. To autograd it is no view, so it may be changed in place."""
    storage, size = owner_of(array), array.itemsize
    offset = (array.data.ptr - storage.data_ptr()) // size if array.size else 0
    tensor = sys.modules["torch"].empty(0, dtype=dtype, device=storage.device)
    return tensor.set_(storage, offset, array.shape, [step // size for step in array.strides])


def _allocate(size: int) -> Any:
    torch, index = sys.modules["torch"], sys.modules["cupy"].cuda.get_device_id()
    return _pointer(torch.empty(size, dtype=torch.uint8, device=torch.device("cuda", index)))


@contextlib.contextmanager
def adopted(array: Any, is_shared: bool = True) -> Iterator[None]:
    """Run CuPy on the array's device, on PyTorch's current stream and from its allocator.

    ``is_shared`` says that CuPy's own arrays may take part, so its stream is kept in step.
    """
    cuda = sys.modules["cupy"].cuda
    with array.device as device, contextlib.ExitStack() as undo:
        outer = cuda.get_current_stream()
        handle = sys.modules["torch"].cuda.current_stream(device.id).cuda_stream
        if outer.ptr != handle:
            if capture.is_capturing():
                raise capture.refusal("a tensor is sketched on PyTorch's stream, not on CuPy's")
            stream = cuda.Stream.from_external(SimpleNamespace(__cuda_stream__=lambda: (0, handle)))
            stream.use()  # Leaving a `with` would undo the caller's own `use`.
            undo.callback(outer.use)
            if is_shared and not capture.is_capturing():
                stream.wait_event(outer.record())
                undo.callback(lambda: outer.wait_event(stream.record()))
        if _guest.own_allocator is None:
            _guest.own_allocator = cuda.get_allocator()
            undo.callback(setattr, _guest, "own_allocator", None)
            undo.enter_context(cuda.using_allocator(_allocate))
            if outer.ptr == handle and capture.is_capturing():
                # CuPy may have begun this capture, unknown to PyTorch's allocator.
                undo.enter_context(capture.recording(device))
        with capture.explained():
            yield


def own_allocator() -> contextlib.AbstractContextManager[None]:
    """Allocate from CuPy again, for what outlasts a call.

    ``torch.compile(mode="reduce-overhead")`` warms up in its graph's pool, and refuses whatever
    stays there.
    """
    if _guest.own_allocator is None:
        return contextlib.nullcontext()
    using_allocator = sys.modules["cupy"].cuda.using_allocator
    context: contextlib.AbstractContextManager[None] = using_allocator(_guest.own_allocator)
    return context
