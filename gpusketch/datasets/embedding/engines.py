"""The computing stage of the pipeline: on the host, or on a GPU with its copies overlapped."""

import functools
import itertools
import math
import sys
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from gpusketch import arrays
from gpusketch._cuda_extra import load_driver
from gpusketch._extras import require
from gpusketch.arrays import DType, is_sparse
from gpusketch.backends import get_backend
from gpusketch.backends.probe import auto_problem, free_bytes, sees_device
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
    free = free_bytes(require("cupy"))
    # A power of two, because pinned allocations are rounded up to one.
    return name, min(_LARGEST_PINNED_BYTES, 1 << (free // _DEVICE_SHARE | 1).bit_length() - 1)


def _gpu_works() -> bool:
    # Importing CuPy takes longer than embedding a small file, so look for a driver first.
    if "cupy" not in sys.modules and load_driver() is None:
        return False
    if problem := auto_problem():
        (log.warning if sees_device() else log.info)("not using a GPU: %s", problem)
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
    """Reads straight into the pinned memory of the back end's conveyor."""

    blocks_in_use = 2

    def __init__(self, sketch: Sketch) -> None:
        from gpusketch.backends.cuda.conveyor import Conveyor

        self._sketch, self._cupy, self._conveyor = sketch, require("cupy"), Conveyor()
        self.buffers = [Buffer(self._conveyor.pinned) for _ in range(3)]
        self._results = itertools.cycle([Buffer(self._conveyor.pinned) for _ in range(2)])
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
        while first < n_rows:
            stop = min(n_rows, first + (self._most_rows or n_rows))
            if not self._enqueue(values[first:stop], offset, result[first:stop]):
                self._halve(stop - first, values.shape[1])
                continue
            first = stop
            if first < n_rows:
                self._conveyor.drain()
        finish = self._conveyor.finish_block()

        def wait() -> Any:
            finish()
            return result.copy()

        return wait

    def close(self) -> None:
        self._conveyor.drain()

    def _enqueue(self, rows: Any, offset: int, out: Any) -> bool:
        """False if the device ran out of memory."""
        apply = functools.partial(self._sketch.apply, backend="cuda", offset=offset)
        try:
            if is_sparse(rows):
                apply(rows, out=out)
            else:
                self._conveyor.download(apply(self._conveyor.upload(rows)), out)
        except MemoryError:
            return False
        return True

    def _halve(self, n_rows: int, width: int) -> None:
        self._conveyor.drain()
        self._cupy.get_default_memory_pool().free_all_blocks()
        if n_rows == 1:
            free = self._cupy.cuda.Device().mem_info[0]
            raise MemoryError(
                f"the GPU has {free:,} bytes free, too few to sketch one row "
                f"of {width:,} features; free some, or use the cpu back end"
            )
        self._most_rows = n_rows // 2
        log.warning("the GPU ran out of memory; going on with %d rows at a time", self._most_rows)
