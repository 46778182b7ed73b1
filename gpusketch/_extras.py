"""Optional libraries, imported with an error that names the extra to install."""

import importlib
from types import ModuleType

_EXTRAS = {
    "dask": "dask",
    "distributed": "dask",
    "fsspec": "remote",
    "h5py": "io",
    "matplotlib": "plot",
    "pyarrow": "io",
    "safetensors": "io",
    "sklearn": "sklearn",
    "zarr": "io",
}


def install_command(extra: str) -> str:
    return f'pip install ".[{extra}]" in a clone of gpusketch'


def cuda_remedy() -> str:
    """How to install CuPy and the CUDA libraries on this machine."""
    from gpusketch._cuda_extra import advise  # Reading package metadata is slow to import.

    extra, reason = advise()
    return f"Run {install_command(extra)} ({reason})"


def require(module: str) -> ModuleType:
    """Import ``module``, or say how to get it."""
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != library:
            raise
        if library in ("cupy", "pynvml"):
            advice = cuda_remedy()
        elif extra := _EXTRAS.get(library):
            advice = f"It comes with the '{extra}' extra: run {install_command(extra)}"
        else:
            advice = f"Run pip install {library}"
        raise ModuleNotFoundError(f"{library} is not installed. {advice}.", name=library) from None
