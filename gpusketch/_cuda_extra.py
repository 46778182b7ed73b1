"""Which CUDA extra suits the PyTorch, the driver and the GPU that are here. Needs no CuPy."""

import ctypes
import re
import sys
from importlib import metadata
from typing import NamedTuple

_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76  # Values of CUdevice_attribute.
_OLDEST_FOR_CUDA_13 = 75


class Advice(NamedTuple):
    extra: str
    reason: str


def advise() -> Advice:
    """The extra to install on this machine, and why."""
    torch, obstacle = _torch_cuda(), _obstacle_to_cuda_13()
    if torch is None:
        if obstacle:
            return Advice("cuda12", obstacle)
        return Advice("cuda13", "current PyTorch, if you add it, needs CUDA 13 too")
    if torch >= 13 and obstacle:
        return Advice(
            "cuda12-torch",
            f"{obstacle}, so first replace PyTorch, which is built for CUDA {torch}, "
            "with a build for CUDA 12",
        )
    return Advice(f"cuda{torch}-torch", f"PyTorch has brought the libraries of CUDA {torch}")


def load_driver() -> ctypes.CDLL | None:
    """NVIDIA's driver library, which loads far sooner than CuPy does."""
    try:
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None


def _torch_cuda() -> int | None:
    """The CUDA of the wheels that PyTorch pins, if it has installed any that CuPy can use."""
    try:
        needs = "\n".join(metadata.requires("torch") or [])
        if found := re.search(r"^nvidia-\w+-cu(1[23])\b", needs, re.MULTILINE):
            metadata.version(found[0])  # They are listed for Windows too, but not installed there.
            return int(found[1])
    except metadata.PackageNotFoundError:
        pass
    return None


def _obstacle_to_cuda_13() -> str | None:
    if (driver := load_driver()) is None:
        return None
    version, major, minor = (ctypes.c_int() for _ in range(3))
    driver.cuDriverGetVersion(ctypes.pointer(version))
    if 0 < version.value < 13000:
        return (
            f"the driver supports CUDA up to {version.value // 1000}.{version.value % 1000 // 10}"
        )
    if driver.cuInit(0) == 0:
        driver.cuDeviceGetAttribute(ctypes.pointer(major), _CAPABILITY_MAJOR, 0)
        driver.cuDeviceGetAttribute(ctypes.pointer(minor), _CAPABILITY_MINOR, 0)
    if 0 < 10 * major.value + minor.value < _OLDEST_FOR_CUDA_13:
        return f"CUDA 13 does not support the GPU's compute capability, {major.value}.{minor.value}"
    return None
