"""Copies between host and device, through pinned memory and overlapped with the kernels."""

import functools
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from gpusketch.arrays import Array, DType
from gpusketch.backends import conveyor


class Conveyor(conveyor.Conveyor):
    """While one block is sketched, the next is uploaded and the host prepares the one after it.

    Kernels and downloads stay on the current stream, which has the tables. Uploads have their own.
    """

    def __init__(self) -> None:
        self._device = cupy.cuda.Device()
        self._compute, self._upload = (
            cupy.cuda.get_current_stream(),
            _upload_stream(self._device.id),
        )
        self._in_use: list[Array] = []
        self._arrivals: list[Callable[[], None]] = []
        self._waits: deque[Callable[[], None]] = deque()

    def __exit__(self, error_type: object, *details: object) -> None:
        if error_type is None:
            self._waits.append(self.finish_block())
            while self._waits:
                self._waits.popleft()()
        else:
            self.drain()

    def send(self, *parts: Array) -> list[Array]:
        if self._in_use:
            self._waits.append(self.finish_block())
        if len(self._waits) > 1:  # For the block before last, which bounds the memory in use.
            self._waits.popleft()()
        return [self.upload(self._pinned_copy(part)) for part in parts]

    def receive(self, result: Array, on_arrival: Callable[[Array], None]) -> None:
        values = self._pinned_array(result.shape, result.dtype)
        self.download(result, values)
        self._arrivals.append(functools.partial(on_arrival, values))

    # The steps themselves, for a caller that fills pinned memory by itself.

    def pinned(self, n_bytes: int) -> Array:
        """Pinned bytes, for any thread."""
        with cupy.cuda.Device(self._device.id):
            return np.frombuffer(cupy.cuda.alloc_pinned_memory(max(1, n_bytes)), np.uint8, n_bytes)

    def upload(self, values: Array) -> Array:
        """A copy of a pinned array, which must not change until its block has finished."""
        outer = cupy.cuda.get_current_stream()
        self._upload.use()  # Leaving a `with` would undo the caller's own `use`.
        try:
            copy = cupy.empty(values.shape, values.dtype, "F" if values.flags.fnc else "C")
        finally:
            outer.use()
        self._in_use += values, copy
        copy.set(values, stream=self._upload)
        self._compute.wait_event(self._upload.record())
        on_device: Array = copy
        return on_device

    def download(self, result: Any, out: Array) -> None:
        """Start a copy into a pinned array, which is complete once its block has finished."""
        self._in_use += result, out
        result.get(stream=self._compute, out=out, blocking=False)

    def finish_block(self) -> Callable[[], None]:
        """End a block, and return what waits for it and frees its memory."""
        finished, in_use, arrivals = self._compute.record(), self._in_use, self._arrivals
        self._in_use, self._arrivals = [], []

        def wait() -> None:
            finished.synchronize()
            in_use.clear()
            while arrivals:
                arrivals.pop(0)()

        return wait

    def drain(self) -> None:
        """Wait for all that was started, and free the memory of the unfinished block."""
        self._upload.synchronize()
        self._compute.synchronize()
        self._in_use.clear()

    def _pinned_array(self, shape: tuple[int, ...], dtype: DType) -> Array:
        return self.pinned(math.prod(shape) * dtype.itemsize).view(dtype).reshape(shape)

    def _pinned_copy(self, values: Array) -> Array:
        """In the order in which the values lie, since a GPU transposes faster than its host."""
        is_turned = values.ndim == 2 and abs(values.strides[0]) < abs(values.strides[1])
        source = values.T if is_turned else values
        copy = self._pinned_array(source.shape, source.dtype.newbyteorder("="))
        np.copyto(copy, source)
        return copy.T if is_turned else copy


@functools.cache
def _upload_stream(device: int) -> Any:
    """One for all calls, because CuPy's pool keeps freed memory apart for each stream."""
    return cupy.cuda.Stream(non_blocking=True)
