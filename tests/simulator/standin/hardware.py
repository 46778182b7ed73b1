"""The simulated machine: its devices, their memory, and what each thread has made current."""

import contextlib
import gc
import re
import threading
import weakref
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from .. import memory
from ..devices import ARCHITECTURES
from ..errors import StreamFault
from . import ordering, real

_DEFAULT_MEMORY = 40 << 30
_POOL_UNIT = 512


class Gpu:
    """One device and its memory pool. ``reserved`` includes the blocks that the pool caches."""

    def __init__(self, number, architecture):
        self.number, self.architecture = number, ARCHITECTURES[architecture]
        self.name = f"Simulated {architecture}"
        self.pci_bus_id = f"0000:{0x3B + number:02X}:00.0"
        self.default_queue = ordering.Queue()
        self.queues = [self.default_queue]
        self.capacity = _DEFAULT_MEMORY
        self.used = self.reserved = self.peak = self.limit = 0

    def synchronize(self):
        for queue in self.queues:
            ordering.complete(queue.moment())


class LibraryCall(NamedTuple):
    """Work on the device that is not one of our kernels."""

    n_bytes: int
    multiply_adds: int
    is_float64: bool


class _Current(threading.local):
    def __init__(self):
        self.device, self.streams, self.entered = 0, {}, []
        self.entered_streams, self.allocator = [], None


class Machine:
    """What the ``simulator`` fixture gives a test.

    ``launches`` names the kernels launched so far, and ``waits`` counts the host's waits for a
    device. ``library_calls`` has the other work of the last profile. ``nvml_errors`` maps the name
    of an NVML function to the error code with which it is to fail.
    """

    def __init__(self):
        self.lock = threading.RLock()
        self.on_new_devices = lambda architectures: None
        self.allocations, self.pinned = weakref.WeakSet(), weakref.WeakSet()
        self.gpus, self._setups, self.faults = [], {}, []
        self.reset()

    def reset(self):
        self.launches, self.nvml_errors, self.sampling = [], {}, None
        self.waits, self.library_calls = 0, []
        self.streams = weakref.WeakValueDictionary()
        self.driver_version = 12090
        self.configure()

    def configure(self, *architectures, memory=None):
        """Choose the devices (one sm_80 by default) and how many bytes each has free.

        Call this before making device arrays or importing the CUDA back end.
        """
        self.synchronize()
        architectures = architectures or ("sm_80",)
        if architectures not in self._setups:
            self._setups[architectures] = [Gpu(*each) for each in enumerate(architectures)]
        self.gpus, self.current = self._setups[architectures], _Current()
        self.on_new_devices(architectures)
        if memory is not None:
            gc.collect()
        for gpu in self.gpus:
            gpu.capacity = _DEFAULT_MEMORY if memory is None else gpu.used + memory
            gpu.reserved, gpu.peak, gpu.limit = gpu.used, gpu.used, 0

    @property
    def gpu(self):
        """This thread's current device."""
        return self.device(self.current.device)

    def device(self, number):
        if not 0 <= number < len(self.gpus):
            raise real.cupy.cuda.runtime.CUDARuntimeError(101)
        return self.gpus[number]

    def queue(self, stream=None):
        """Return the queue of a stream, by default the current one."""
        stream = stream or self.current.streams.get(self.current.device)
        return (stream and stream._queue) or self.gpu.default_queue

    def submit(self, reads=(), writes=(), stream=None, *, is_kernel=False, multiply_adds=0):
        """Note that a stream starts work on these device arrays."""
        with self.lock:
            if self.sampling and not is_kernel and (arrays := [*reads, *writes]):
                n_bytes, is_float64 = sum(a.nbytes for a in arrays), arrays[-1].dtype.char in "dD"
                self.library_calls.append(LibraryCall(n_bytes, multiply_adds, is_float64))
            self.raise_faults()
            queue = self.queue(stream)
            queue.submit()
            if queue.graph:
                queue.graph._note([*reads, *writes])
                return queue
            for arrays, is_write in (reads, False), (writes, True):
                for array in arrays:
                    if array.size:
                        use = ordering.Use(queue, *array._extent(), is_write)
                        array._allocation.uses.add(use)
            return queue

    def record(self, step, stream=None):
        """Have a replay call ``step``, if the stream is capturing."""
        if graph := self.queue(stream).graph:
            graph._steps.append(step)

    def allocate(self, nbytes, *, poisoned=True):
        """Return a block from this thread's allocator."""
        if self.current.allocator is None:
            return Allocation(nbytes, poisoned=poisoned)
        block = self.current.allocator(nbytes).mem
        if not poisoned:
            block.data.fill(0)
        return block

    def wait(self, moment):
        with self.lock:
            for queue in moment:
                if queue.graph:
                    queue.graph._refuse_wait()
            self.waits += 1
            ordering.complete(moment)
            self.raise_faults()

    def synchronize(self):
        for gpu in self.gpus:
            gpu.synchronize()

    def raise_faults(self):
        """Raise what was found where it could not be raised, such as in a destructor."""
        if self.faults:
            fault, self.faults = self.faults[0], []
            raise fault

    def allocation_at(self, address):
        return next((a for a in self.allocations if a.contains(address)), None)

    @contextlib.contextmanager
    def profile(self, blocks=None, only=""):
        """Count the launches whose names match ``only``, and collect them in the yielded list.

        ``blocks`` is how many evenly spread blocks of each to run, or a function from a launch to
        block numbers, or None for all. What the other blocks would write stays unwritten.
        """
        profiled, self.library_calls = [], []

        def choose(launch):
            if not re.search(only, launch.name):
                return None
            profiled.append(launch)
            if callable(blocks):
                return list(blocks(launch))
            count = launch.blocks if blocks is None else min(blocks, launch.blocks)
            return [i * launch.blocks // count for i in range(count)]

        self.sampling = choose
        try:
            yield profiled
        finally:
            self.sampling = None


machine = Machine()


class Allocation:
    """A block from the current device's pool."""

    size = 0

    def __init__(self, nbytes, *, poisoned=True):
        gpu, size = machine.gpu, -(-nbytes // _POOL_UNIT) * _POOL_UNIT
        with machine.lock:
            if gpu.used + size > min(gpu.capacity, gpu.limit or gpu.capacity):
                gpu.reserved = gpu.used
                raise real.cupy.cuda.memory.OutOfMemoryError(size, gpu.used, gpu.limit)
            self.data = memory.allocate(nbytes, poisoned=poisoned)
            self.ptr = memory.address_of(self.data) if nbytes else 0
            self.gpu, self.device_id, self._queue = gpu, gpu.number, machine.queue()
            self.uses, self.size = ordering.Uses(), size
            self._views = defaultdict(lambda: deque(maxlen=8))
            gpu.used += size
            gpu.reserved, gpu.peak = max(gpu.reserved, gpu.used), max(gpu.peak, gpu.used)
            machine.allocations.add(self)

    @property
    def block(self):
        """Itself, also when reached through an ``UnownedMemory``."""
        return self

    def note_view(self, offset, extent):
        """Remember the bytes of a view whose address was taken, since a struct may carry it."""
        self._views[threading.get_ident(), offset].append(extent)

    def extents_at(self, address, count):
        """Return the bytes of the last ``count`` views that gave this address, or else all."""
        views = self._views.get((threading.get_ident(), address - self.ptr))
        return list(views)[-count:] if views else [(0, len(self.data))]

    def contains(self, address):
        """Not by ``size``, which is rounded up, and so may reach into another array of the host."""
        return self.size > 0 and 0 <= address - self.ptr < len(self.data)

    def holds(self, array):
        return array.base is self.data.base or self.contains(memory.address_of(array))

    def __del__(self):
        if self.size:
            self.gpu.used -= self.size
            # The pool hands the block straight back to the stream that allocated it.
            if self.uses.unfinished_before(self._queue):
                machine.faults.append(StreamFault("memory was freed while another stream uses it"))


def poison(array):
    """Fill a NumPy array with values that no result would have."""
    array[...] = np.full(4, memory.POISON).view(np.uint8)[: array.itemsize].view(array.dtype)[0]
