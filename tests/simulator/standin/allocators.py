"""Allocators other than the pool, and memory that another library owns."""

import contextlib
import weakref

from ..errors import StreamFault
from . import pools
from .hardware import Allocation, machine


class UnownedMemory:
    """Acts as the allocation at ``ptr``, which only ``owner`` keeps alive."""

    def __init__(self, ptr, size, owner, device_id=-1):
        block = machine.allocation_at(ptr) if ptr else Allocation(0)
        if block is None or ptr != block.ptr or size > block.size or device_id != block.device_id:
            raise StreamFault(f"{size} bytes at {ptr:#x} are no allocation of device {device_id}")
        self._owner, self._block = owner, weakref.proxy(block) if ptr else block

    def __getattr__(self, name):
        return getattr(self._block, name)


def get_allocator():
    return machine.current.allocator or _from_the_pool


def _from_the_pool(size):
    return pools.MemoryPointer(Allocation(size), 0)


@contextlib.contextmanager
def using_allocator(allocator=None):
    previous, machine.current.allocator = machine.current.allocator, allocator
    try:
        yield
    finally:
        machine.current.allocator = previous
