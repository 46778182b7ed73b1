"""The computing stage of the pipeline: on the host, or on a GPU with its copies overlapped."""

import ctypes
import functools
import itertools
import math
import sys
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from gpusketch import arrays
from gpusketch._extras import require
from gpusketch.arrays import DType, is_sparse
from gpusketch.backends import get_backend
from gpusketch.backends.probe import cuda_problem
from gpusketch.datasets.common import BATCH_BYTES, log
from gpusketch.operators.base import Sketch
from gpusketch.operators.lazy import result_dtype

Pending: TypeAlias = Callable[[], Any]
"""Waits for a sketched block, and returns it as a NumPy array of its own."""

_LARGEST_PINNED_BYTES = 64 << 20
# Two blocks and their results are in flight, and an FFT needs several times a block.
_DEVICE_SHARE = 16


class Buffer:
    """Memory that serves one block after another; fresh pages cost more than reading does."""

    def __init__(self, allocate: Callable[[int], Any]) -> None:
        self._allocate, self._bytes = allocate, np.empty(0, np.uint8)

    def empty(self, shape: tuple[int, ...], dtype: DType) -> Any:
        n_bytes = math.prod(shape) * dtype.itemsize
        if n_bytes > len(self._bytes):
            self._bytes = self._allocate(n_bytes)
        return self._bytes[:n_bytes].view(dtype).reshape(shape)


class Engine(Protocol):
    buffers: list[Buffer]
    """Input memory, to use in turn."""
    blocks_in_use: int
    """How many of the latest blocks may still be needed; the other buffers can be read into."""

    def prepare(self, values: Any, buffer: Buffer) -> Any:
        """On the reading thread, make a block ready for `start`."""

    def start(self, values: Any, offset: int) -> Pending: ...

    def close(self) -> None:
        """Wait for all that was started."""


def choose_backend(name: str) -> tuple[str, int]:
    """The back end that ``name`` means on this machine, and the bytes of a batch for it."""
    if name == "auto":
        name = "cuda" if _gpu_works() else "cpu"
    get_backend(name)
    if name != "cuda":
        return name, BATCH_BYTES
    cupy = require("cupy")
    free = cupy.cuda.Device().mem_info[0] + cupy.get_default_memory_pool().free_bytes()
    # A power of two, because pinned allocations are rounded up to one.
    return name, min(_LARGEST_PINNED_BYTES, 1 << (free // _DEVICE_SHARE | 1).bit_length() - 1)


def _gpu_works() -> bool:
    if "cupy" not in sys.modules:
        try:  # Importing CuPy takes longer than embedding a small file, so ask the loader first.
            ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        except OSError:
            return False
    if problem := cuda_problem():
        log.info("not using a GPU: %s", problem)
    return problem is None


def engine_for(sketch: Sketch, backend: str) -> Engine:
    return CudaEngine(sketch) if backend == "cuda" else HostEngine(sketch, backend)


class HostEngine:
    blocks_in_use = 1

    def __init__(self, sketch: Sketch, backend: str) -> None:
        self._apply = functools.partial(sketch.apply, backend=backend)
        self.buffers = [Buffer(functools.partial(np.empty, dtype=np.uint8)) for _ in range(3)]

    def prepare(self, values: Any, buffer: Buffer) -> Any:
        return values

    def start(self, values: Any, offset: int) -> Pending:
        result = self._apply(values, offset=offset)
        return lambda: result

    def close(self) -> None:
        pass


class CudaEngine:
    """While one block is sketched, the next is uploaded and the one after it is read.

    Uploads have a stream of their own. All kernels share the other, as they share scratch memory.
    """

    blocks_in_use = 2

    def __init__(self, sketch: Sketch) -> None:
        self._sketch, self._cupy = sketch, require("cupy")
        self._device = self._cupy.cuda.Device()
        self._upload, self._compute = (self._cupy.cuda.Stream(non_blocking=True) for _ in range(2))
        self.buffers = [Buffer(self._pinned) for _ in range(3)]
        self._results = itertools.cycle([Buffer(self._pinned) for _ in range(2)])
        self._most_rows: int | None = None

    def prepare(self, values: Any, buffer: Buffer) -> Any:
        if is_sparse(values):
            return values
        is_plain = values.dtype.isnative and values.dtype.kind != "V"
        dtype = values.dtype if is_plain else arrays.working_dtype(values.dtype)
        pinned = buffer.empty(values.shape, dtype)
        if pinned.__array_interface__ != values.__array_interface__:  # Not read in place.
            np.copyto(pinned, values.copy() if np.may_share_memory(pinned, values) else values)
        return pinned

    def start(self, values: Any, offset: int) -> Pending:
        n_rows = values.shape[0]
        shape, dtype = (n_rows, self._sketch.n_components), result_dtype(self._sketch, values.dtype)
        result, first = next(self._results).empty(shape, dtype), 0
        in_use: list[Any] = []
        while first < n_rows:
            stop = min(n_rows, first + (self._most_rows or n_rows))
            if not self._enqueue(values[first:stop], offset, result[first:stop], in_use):
                self._halve(stop - first, values.shape[1], in_use)
                continue
            first = stop
            if first < n_rows:
                self._release(in_use)
        finished = self._compute.record()

        def wait() -> Any:
            finished.synchronize()
            in_use.clear()
            return result.copy()

        return wait

    def close(self) -> None:
        self._upload.synchronize()
        self._compute.synchronize()

    def _enqueue(self, rows: Any, offset: int, out: Any, in_use: list[Any]) -> bool:
        """False if the device ran out of memory. ``in_use`` keeps arrays alive for the streams."""
        apply = functools.partial(self._sketch.apply, backend="cuda", offset=offset)
        try:
            if is_sparse(rows):
                with self._compute:
                    apply(rows, out=out)
                return True
            with self._upload:
                in_use.append(on_device := self._cupy.empty(rows.shape, rows.dtype))
                on_device.set(rows, stream=self._upload)
            self._compute.wait_event(self._upload.record())
            with self._compute:
                sketched: Any = apply(on_device)
                in_use.append(sketched)
                sketched.get(stream=self._compute, out=out, blocking=False)
        except MemoryError:
            return False
        return True

    def _halve(self, n_rows: int, width: int, in_use: list[Any]) -> None:
        self._release(in_use)
        self._cupy.get_default_memory_pool().free_all_blocks()
        if n_rows == 1:
            raise MemoryError(
                f"the GPU has {self._device.mem_info[0]:,} bytes free, too few to sketch one row "
                f"of {width:,} features; free some, or use the cpu back end"
            )
        self._most_rows = n_rows // 2
        log.warning("the GPU ran out of memory; going on with %d rows at a time", self._most_rows)

    def _release(self, in_use: list[Any]) -> None:
        self.close()
        in_use.clear()

    def _pinned(self, n_bytes: int) -> Any:
        with self._cupy.cuda.Device(self._device.id):  # The reading thread has its own current one.
            return np.frombuffer(self._cupy.cuda.alloc_pinned_memory(n_bytes), np.uint8, n_bytes)
