"""Find out whether CUDA works here and, if not, why."""

from gpusketch._extras import install_command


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
    try:
        if cupy.cuda.runtime.getDeviceCount() > 0:
            return None
    except cupy.cuda.runtime.CUDARuntimeError as error:
        return f"no NVIDIA driver or device was found ({error})."
    return "no CUDA device was found."
