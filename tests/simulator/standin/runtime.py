"""The modules ``cupy.cuda`` and ``cupy.cuda.runtime``."""

from .. import nvrtc
from . import allocators, cufft, pools, real, streams
from .hardware import machine
from .streams import Device

_real = real.cupy.cuda


def _device_properties(device):
    gpu = machine.device(device)
    major, minor = gpu.architecture.capability
    return {
        "name": gpu.name.encode(),
        "major": major,
        "minor": minor,
        "totalGlobalMem": gpu.capacity,
        "multiProcessorCount": gpu.architecture.multiprocessors,
        "sharedMemPerBlockOptin": gpu.architecture.shared_bytes,
    }


_runtime = {
    "deviceSynchronize": lambda: Device().synchronize(),
    "driverGetVersion": lambda: machine.driver_version,
    "getDevice": lambda: machine.current.device,
    "getDeviceCount": lambda: len(machine.gpus),
    "getDeviceProperties": _device_properties,
    "memGetInfo": lambda: Device().mem_info,
    "runtimeGetVersion": lambda: 12090,
    "setDevice": lambda device: Device(device).use() and None,
}
_STREAMS = "Device Event ExternalStream Stream get_current_stream get_elapsed_time"

cuda = real.module(
    _real,
    {
        **{name: getattr(streams, name) for name in _STREAMS.split()},
        "UnownedMemory": allocators.UnownedMemory,
        "get_allocator": allocators.get_allocator,
        "using_allocator": allocators.using_allocator,
        "MemoryPointer": pools.MemoryPointer,
        "alloc": pools.alloc,
        "alloc_pinned_memory": pools.alloc_pinned_memory,
        "get_device_id": _runtime["getDevice"],
        "is_available": lambda: True,
        "compiler": real.module(_real.compiler, {}),
        "driver": real.module(_real.driver, {}),
        "memory": real.module(_real.memory, {}),
        "nvrtc": real.module(_real.nvrtc, {"getVersion": nvrtc.version}),
        "runtime": real.module(_real.runtime, _runtime),
    },
)
cuda.cufft = cufft.module
