"""Find out whether CUDA works here and, if not, why."""

from typing import Any

from gpusketch._extras import install_command

_INSUFFICIENT_DRIVER, _NO_DEVICE = 35, 100
_NO_DEVICE_ADVICE = (
    "the driver sees no CUDA device. Check nvidia-smi and CUDA_VISIBLE_DEVICES; "
    "a container needs --gpus all."
)


def cuda_problem() -> str | None:
    """Why CUDA is unusable and what to install, or None where it works."""
    try:
        import cupy
    except ModuleNotFoundError:
        return (
            f"CuPy is not installed. Run {install_command('cuda12')} "
            "(or the 'cuda13' extra for a CUDA 13 driver)."
        )
    except (ImportError, OSError) as error:
        return f"CuPy is installed but does not load: {error}"
    runtime = cupy.cuda.runtime
    try:
        if runtime.getDeviceCount() == 0:
            return _NO_DEVICE_ADVICE
        capability = int(cupy.cuda.Device().compute_capability)
    except runtime.CUDARuntimeError as error:
        return _driver_problem(runtime, error)
    return _compiler_problem(cupy, capability)


def _driver_problem(runtime: Any, error: Any) -> str:
    if error.status == _NO_DEVICE:
        return _NO_DEVICE_ADVICE
    if error.status != _INSUFFICIENT_DRIVER:
        return f"CUDA does not start ({error})."
    major, rest = divmod(runtime.driverGetVersion(), 1000)
    if major == 0:
        return "no NVIDIA driver was found. Install one; a container needs --gpus all."
    advice = "Update it to 525 or later for the 'cuda12' extra, or 580 or later for 'cuda13'"
    return f"the NVIDIA driver, which supports CUDA {major}.{rest // 10}, is too old. {advice}."


def _compiler_problem(cupy: Any, capability: int) -> str | None:
    if capability < 70:
        return f"the GPU has compute capability {capability / 10}, and 7.0 or later is needed."
    try:
        major, _ = cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, ImportError, OSError):
        return (
            f"CuPy does not find NVRTC, the CUDA compiler. Run {install_command('cuda12')} "
            "(or the 'cuda13' extra, if that is the CuPy you have)."
        )
    if major >= 13 and capability < 75:
        return (
            f"CUDA {major} does not support this GPU's compute capability, {capability / 10}. "
            f"Uninstall cupy-cuda13x and run {install_command('cuda12')}."
        )
    return None
