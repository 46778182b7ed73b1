"""Find out whether CUDA works here and, if not, why."""

import sys
from collections.abc import Collection
from typing import Any

from gpusketch._extras import cuda_remedy, install_command

LIBRARIES = ("cuBLAS", "cuFFT")
"""What some kinds and shapes call beside our own kernels."""
_ROOM_TO_WORK = 8 << 20  # Bytes. With less, batches would be too small to be worth sending.
_FULL, _INSUFFICIENT_DRIVER, _BUSY, _NO_DEVICE = 2, 35, 46, 100
_NO_DEVICE_ADVICE = (
    "the driver sees no CUDA device. Check nvidia-smi and CUDA_VISIBLE_DEVICES; "
    "a container needs --gpus all."
)
_OTHER_USERS = (
    "nvidia-smi shows what is using it. End that, choose another GPU with CUDA_VISIBLE_DEVICES, "
    "or use the cpu back end."
)


def cuda_problem(libraries: Collection[str] = (), least_free_bytes: int = 0) -> str | None:
    """Why CUDA, with these `LIBRARIES`, is unusable and what to do; or None where it works."""
    try:
        import cupy
    except ModuleNotFoundError:
        return f"CuPy is not installed. {cuda_remedy()}."
    except (ImportError, OSError) as error:
        return f"CuPy is installed but does not load: {error}"
    runtime = cupy.cuda.runtime
    try:
        if runtime.getDeviceCount() == 0:
            return _NO_DEVICE_ADVICE
        capability = int(cupy.cuda.Device().compute_capability)
        # Counting devices succeeds on a full or busy one. This is the first call to need a context.
        free = free_bytes(cupy)
    except runtime.CUDARuntimeError as error:
        return _driver_problem(runtime, error)
    if free < least_free_bytes:
        return f"the GPU has only {free >> 20} MiB of memory free. {_OTHER_USERS}"
    problems = (library_problem(cupy, name) for name in libraries)
    return _compiler_problem(cupy, capability) or next(filter(None, problems), None)


def free_bytes(cupy: Any) -> int:
    """The current GPU's free memory, with what CuPy's pool holds unused."""
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


def auto_problem() -> str | None:
    """Why "auto" takes the CPU. It asks more of a GPU than "cuda" does, so that no kind fails."""
    return cuda_problem(LIBRARIES, _ROOM_TO_WORK)


def sees_device() -> bool:
    """Whether CuPy, if it is loaded, finds a GPU at all, usable or not."""
    cupy = sys.modules.get("cupy")
    try:
        return cupy is not None and cupy.cuda.runtime.getDeviceCount() > 0
    except RuntimeError:
        return False


def library_problem(cupy: Any, name: str) -> str | None:
    """Why one of the `LIBRARIES` does not work. CuPy loads each only when it is first used."""
    try:
        if name == "cuBLAS":
            square = cupy.zeros((2, 2), "float32")
            cupy.matmul(square, square)
        else:
            cupy.cuda.cufft.CUFFT_FORWARD  # noqa: B018
    except (ImportError, OSError, RuntimeError, MemoryError) as error:
        cause = str(error).strip().partition("\n")[0]
        if isinstance(error, MemoryError) or "ALLOC_FAILED" in cause:
            return f"the GPU has too little memory free to start {name}. {_OTHER_USERS}"
        return f"CuPy cannot use {name} ({cause}). {cuda_remedy()}, or use the cpu back end."
    return None


def _driver_problem(runtime: Any, error: Any) -> str:
    if error.status == _FULL:
        return f"the GPU's memory is full. {_OTHER_USERS}"
    if error.status == _BUSY:
        return f"the GPU is busy: another process holds it in exclusive mode. {_OTHER_USERS}"
    if error.status == _NO_DEVICE:
        return _NO_DEVICE_ADVICE
    if error.status != _INSUFFICIENT_DRIVER:
        return f"CUDA does not start ({error})."
    major, rest = divmod(runtime.driverGetVersion(), 1000)
    if major == 0:
        return "no NVIDIA driver was found. Install one; a container needs --gpus all."
    advice = "Update it to 580 or later for the 'cuda13' extra, or 525 or later for 'cuda12'"
    return f"the NVIDIA driver, which supports CUDA {major}.{rest // 10}, is too old. {advice}."


def _compiler_problem(cupy: Any, capability: int) -> str | None:
    if capability < 70:
        return f"the GPU has compute capability {capability / 10}, and 7.0 or later is needed."
    try:
        major, _ = cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, ImportError, OSError):
        return f"CuPy does not find NVRTC, the CUDA compiler. {cuda_remedy()}."
    if major >= 13 and capability < 75:
        return (
            f"CUDA {major} does not support this GPU's compute capability, {capability / 10}. "
            f"Uninstall cupy-cuda13x and run {install_command('cuda12')}."
        )
    return None
