"""Pointers, the device memory pool, and pinned host memory."""

import math
import mmap
import weakref

import numpy as np

from ..errors import StreamFault
from ..memory import address_of
from .hardware import machine, poison
from .streams import Device


class MemoryPointer:
    def __init__(self, mem, offset):
        self.mem, self.ptr, self.device_id = mem, mem.ptr + offset, mem.device_id

    def __int__(self):
        return self.ptr

    def __add__(self, offset):
        return MemoryPointer(self.mem, self.ptr - self.mem.ptr + offset)

    @property
    def device(self):
        return Device(self.device_id)


def alloc(size):
    return MemoryPointer(machine.allocate(size), 0)


class MemoryPool:
    """The default pool, which acts on the current device."""

    def used_bytes(self):
        return machine.gpu.used

    def total_bytes(self):
        return machine.gpu.reserved

    def free_bytes(self):
        return machine.gpu.reserved - machine.gpu.used

    def free_all_blocks(self, stream=None):
        machine.gpu.reserved = machine.gpu.used

    def get_limit(self):
        return machine.gpu.limit

    def set_limit(self, size=None, fraction=None):
        machine.gpu.limit = size if fraction is None else int(fraction * machine.gpu.capacity)


class PinnedMemoryPointer(mmap.mmap):
    """An ``mmap``, because Python 3.11 has no other way to offer the buffer protocol."""

    def size(self):
        return len(self)


def alloc_pinned_memory(size):
    pinned = PinnedMemoryPointer(-1, max(512, 1 << (int(size) - 1).bit_length()))
    pinned.ptr = address_of(np.frombuffer(pinned, np.uint8))
    if size < 1 << 26:
        poison(np.frombuffer(pinned, np.uint32))
    machine.pinned.add(pinned)
    return pinned


def empty_pinned(shape, dtype=float, order="C"):
    count = math.prod(np.atleast_1d(shape).tolist())
    pinned = alloc_pinned_memory(count * np.dtype(dtype).itemsize)
    return np.frombuffer(pinned, dtype, count).reshape(shape, order=order)


def watch_upload(queue, source, *, retained):
    """Fail if pinned memory is changed or freed before a copy from it is known to be done."""
    if queue.graph:
        raise StreamFault("a copy from the host was captured, and a replay would read it again")
    low, high = np.lib.array_utils.byte_bounds(source)
    pinned = next((p for p in machine.pinned if 0 <= low - p.ptr < len(p)), None)
    if pinned is None:
        return
    span = slice(low - pinned.ptr, high - pinned.ptr)
    sent, reference = pinned[span], (lambda held=pinned: held) if retained else weakref.ref(pinned)

    def check():
        if reference() is None or reference()[span] != sent:
            fate = "freed" if reference() is None else "changed"
            machine.faults.append(StreamFault(f"pinned memory was {fate} during a copy from it"))

    queue.on_completion(check)
