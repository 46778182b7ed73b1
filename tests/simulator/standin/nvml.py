"""The module ``pynvml``. As may happen on real machines, it numbers the GPUs unlike CUDA."""

import pynvml as real_nvml

from . import real
from .hardware import machine

_sessions = []


def _by_bus_id(pciBusId):
    for gpu in machine.gpus:
        if gpu.pci_bus_id.lower() == pciBusId.lower()[-12:]:
            return gpu
    raise real_nvml.NVMLError(real_nvml.NVML_ERROR_NOT_FOUND)


def _memory(handle, version=None):
    free = handle.capacity - handle.reserved
    return real_nvml.c_nvmlMemory_t(total=handle.capacity, free=free, used=handle.reserved)


def _clock(graphics):
    return lambda handle, type: 1215 if type == real_nvml.NVML_CLOCK_MEM else graphics


_FUNCTIONS = {
    "nvmlInit": lambda: _sessions.append(None),
    "nvmlShutdown": lambda: _sessions.pop(),
    "nvmlSystemGetDriverVersion": lambda: "575.57.08",
    "nvmlSystemGetCudaDriverVersion": lambda: machine.driver_version,
    "nvmlDeviceGetCount": lambda: len(machine.gpus),
    "nvmlDeviceGetHandleByIndex": lambda index: machine.gpus[-1 - index],
    "nvmlDeviceGetHandleByPciBusId": _by_bus_id,
    "nvmlDeviceGetName": lambda handle: handle.name,
    "nvmlDeviceGetMemoryInfo": _memory,
    "nvmlDeviceGetClockInfo": _clock(1095),
    "nvmlDeviceGetMaxClockInfo": _clock(1410),
    "nvmlDeviceGetPowerManagementLimit": lambda handle: 250_000 + 1000 * handle.number,
    "nvmlDeviceGetUtilizationRates": lambda handle: real_nvml.c_nvmlUtilization_t(gpu=0, memory=0),
}


def _guarded(name, function):
    def guarded(*args, **kwargs):
        if name in machine.nvml_errors:
            raise real_nvml.NVMLError(machine.nvml_errors[name])
        if not _sessions and name != "nvmlInit":
            raise real_nvml.NVMLError(real_nvml.NVML_ERROR_UNINITIALIZED)
        return function(*args, **kwargs)

    guarded.__wrapped__ = function
    return guarded


pynvml = real.module(real_nvml, {name: _guarded(name, f) for name, f in _FUNCTIONS.items()})
