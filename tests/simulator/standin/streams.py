"""Devices, streams and events."""

import itertools
import time

from .. import devices
from ..errors import StreamFault
from . import ordering, real
from .graphs import Capturing
from .hardware import machine

CUDARuntimeError = real.cupy.cuda.runtime.CUDARuntimeError
_INVALID_HANDLE, _NOT_READY = 400, 600
_handles = itertools.count(0x1000, 0x10)


class Device:
    def __init__(self, device=None):
        self.id = machine.current.device if device is None else int(device)

    def __int__(self):
        return self.id

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def __enter__(self):
        previous = machine.current.device
        self.use()
        machine.current.entered.append(previous)
        return self

    def __exit__(self, *args):
        machine.current.device = machine.current.entered.pop()

    def use(self):
        machine.current.device = machine.device(self.id).number
        return self

    def synchronize(self):
        for queue in machine.device(self.id).queues:
            machine.wait(queue.moment())

    @property
    def compute_capability(self):
        return machine.device(self.id).architecture.name.removeprefix("sm_")

    @property
    def pci_bus_id(self):
        return machine.device(self.id).pci_bus_id

    @property
    def mem_info(self):
        gpu = machine.device(self.id)
        return gpu.capacity - gpu.reserved, gpu.capacity

    @property
    def attributes(self):
        architecture = machine.device(self.id).architecture
        return {
            "ComputeCapabilityMajor": architecture.capability[0],
            "ComputeCapabilityMinor": architecture.capability[1],
            "L2CacheSize": 40 << 20,
            "MaxBlocksPerMultiprocessor": architecture.blocks_per_sm,
            "MaxRegistersPerBlock": devices.REGISTERS,
            "MaxRegistersPerMultiprocessor": devices.REGISTERS,
            "MaxSharedMemoryPerBlock": devices.DEFAULT_SHARED_BYTES,
            "MaxSharedMemoryPerBlockOptin": architecture.shared_bytes,
            "MaxSharedMemoryPerMultiprocessor": architecture.shared_bytes_per_sm,
            "MaxThreadsPerBlock": devices.MAX_THREADS,
            "MaxThreadsPerMultiProcessor": architecture.threads_per_sm,
            "MultiProcessorCount": architecture.multiprocessors,
            "ReservedSharedMemoryPerBlock": architecture.reserved_shared_bytes,
            "WarpSize": 32,
            **{f"MaxBlockDim{axis}": n for axis, n in zip("XYZ", devices.MAX_BLOCK, strict=True)},
            **{f"MaxGridDim{axis}": n for axis, n in zip("XYZ", devices.MAX_GRID, strict=True)},
        }


class _Waitable:
    _polled = None

    def synchronize(self):
        machine.wait(self._moment())

    @property
    def done(self):
        """Unfinished work is reported once, so that both answers get exercised."""
        moment = self._moment()
        if any(tick > queue.completed for queue, tick in moment.items()) and moment != self._polled:
            self._polled = moment
            return False
        self.synchronize()
        return True


class Event(_Waitable):
    def __init__(self, block=False, disable_timing=False, interprocess=False):
        self._gpu, self._is_timed = machine.gpu, not disable_timing
        self._recorded, self._time = {}, None

    def _moment(self):
        return self._recorded

    def record(self, stream=None):
        if machine.queue(stream) not in self._gpu.queues:
            raise CUDARuntimeError(_INVALID_HANDLE)
        self._recorded, self._time = machine.submit(stream=stream).moment(), time.perf_counter()


def get_elapsed_time(start_event, end_event):
    """The milliseconds that the simulation took, which say nothing about a GPU."""
    for event in start_event, end_event:
        if event._time is None or not event._is_timed:
            raise CUDARuntimeError(_INVALID_HANDLE)
        if any(tick > queue.completed for queue, tick in event._recorded.items()):
            raise CUDARuntimeError(_NOT_READY)
    return 1e3 * (end_event._time - start_event._time)


class Stream(_Waitable, Capturing):
    def __init__(self, null=False, non_blocking=False, ptds=False, priority=None):
        self.ptr, self.device_id, self._queue = 0, -1, None
        self.is_non_blocking = non_blocking
        if not null:
            gpu = machine.gpu
            self.ptr, self.device_id = next(_handles), gpu.number
            self._queue = ordering.Queue(None if non_blocking else gpu.default_queue)
            gpu.queues.append(self._queue)
            machine.streams[self.ptr] = self

    @classmethod
    def from_external(cls, obj):
        _, handle = obj.__cuda_stream__()
        return ExternalStream(handle, machine.current.device)

    def __eq__(self, other):
        return self.ptr == other.ptr

    def __hash__(self):
        return self.ptr

    def _moment(self):
        with machine.lock:
            return machine.queue(self).moment()

    def __enter__(self):
        self.use()
        machine.current.entered_streams.append((machine.current.device, self))
        return self

    def __exit__(self, *args):
        """As in CuPy, the stream of the enclosing ``with`` returns, not one chosen by ``use``."""
        device, _ = machine.current.entered_streams.pop()
        outer = [stream for on, stream in machine.current.entered_streams if on == device]
        machine.current.streams[device] = outer[-1] if outer else Stream.null

    def use(self):
        if self.device_id not in (-1, machine.current.device):
            raise RuntimeError(f"this stream was not created on device {machine.current.device}")
        machine.current.streams[machine.current.device] = self
        return self

    def record(self, event=None):
        event = event or Event(disable_timing=True)
        event.record(self)
        return event

    def wait_event(self, event):
        with machine.lock:
            if any(queue.graph for queue in event._recorded) != self.is_capturing():
                raise StreamFault("a stream waits across the edge of a capture")
            machine.queue(self).wait_for(event._recorded)


Stream.null = Stream(null=True)


class ExternalStream(Stream):
    def __init__(self, ptr, device_id=-1):
        self.ptr, self.device_id = ptr, device_id
        self._queue = machine.streams[ptr]._queue if ptr > 2 else None


def get_current_stream(device_id=-1):
    device_id = machine.current.device if device_id == -1 else device_id
    return machine.current.streams.get(device_id, Stream.null)
