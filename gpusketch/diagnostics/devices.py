"""What CUDA and NVML know about the GPUs. Whatever NVML will not say is None."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpusketch._extras import require


@dataclass(frozen=True)
class Gpu:
    """One CUDA device, as it is at this moment."""

    index: int
    name: str
    pci_bus_id: str
    compute_capability: str
    multiprocessors: int
    memory_bytes: int
    memory_used_bytes: int | None
    """By all processes."""
    utilization_percent: int | None
    sm_clock_mhz: int | None
    max_sm_clock_mhz: int | None
    memory_clock_mhz: int | None
    max_memory_clock_mhz: int | None
    power_limit_watts: float | None


class _Nvml:
    """pynvml, if it is there, with None for each query that fails: MIG and WSL refuse several."""

    def __init__(self, module: Any) -> None:
        self._module = module

    def ask(self, function: str, *arguments: Any) -> Any:
        if self._module is None or any(argument is None for argument in arguments):
            return None
        with contextlib.suppress(self._module.NVMLError):
            return getattr(self._module, function)(*arguments)
        return None

    def constant(self, name: str) -> Any:
        return self._module and getattr(self._module, name)


@contextlib.contextmanager
def _nvml() -> Iterator[_Nvml]:
    try:
        import pynvml
    except ImportError:
        yield _Nvml(None)
        return
    try:
        pynvml.nvmlInit()
    except pynvml.NVMLError:
        yield _Nvml(None)
        return
    session = _Nvml(pynvml)
    try:
        yield session
    finally:
        session.ask("nvmlShutdown")


def driver_version() -> str | None:
    """The NVIDIA driver's version, such as "575.57.08"; it needs no working CUDA."""
    with _nvml() as nvml:
        version: str | None = nvml.ask("nvmlSystemGetDriverVersion")
        return version


def describe_gpu(index: int | None = None) -> Gpu:
    """The CUDA device with this index, by default the current one."""
    cuda = require("cupy").cuda
    device = cuda.Device(index)
    properties = cuda.runtime.getDeviceProperties(device.id)
    with _nvml() as nvml:
        # NVML has its own order, and ignores CUDA_VISIBLE_DEVICES.
        handle = nvml.ask("nvmlDeviceGetHandleByPciBusId", device.pci_bus_id)
        sm, memory = nvml.constant("NVML_CLOCK_SM"), nvml.constant("NVML_CLOCK_MEM")
        milliwatts = nvml.ask("nvmlDeviceGetPowerManagementLimit", handle)
        return Gpu(
            index=device.id,
            name=properties["name"].decode(errors="replace"),
            pci_bus_id=device.pci_bus_id,
            compute_capability=f"{properties['major']}.{properties['minor']}",
            multiprocessors=properties["multiProcessorCount"],
            memory_bytes=properties["totalGlobalMem"],
            memory_used_bytes=getattr(nvml.ask("nvmlDeviceGetMemoryInfo", handle), "used", None),
            utilization_percent=getattr(
                nvml.ask("nvmlDeviceGetUtilizationRates", handle), "gpu", None
            ),
            sm_clock_mhz=nvml.ask("nvmlDeviceGetClockInfo", handle, sm),
            max_sm_clock_mhz=nvml.ask("nvmlDeviceGetMaxClockInfo", handle, sm),
            memory_clock_mhz=nvml.ask("nvmlDeviceGetClockInfo", handle, memory),
            max_memory_clock_mhz=nvml.ask("nvmlDeviceGetMaxClockInfo", handle, memory),
            power_limit_watts=None if milliwatts is None else milliwatts / 1000,
        )


def describe_gpus() -> list[Gpu]:
    """Every CUDA device, in CUDA's order."""
    return [describe_gpu(i) for i in range(require("cupy").cuda.runtime.getDeviceCount())]
