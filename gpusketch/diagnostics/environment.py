"""Versions, back ends and devices: what a bug report needs."""

import dataclasses
import platform
from importlib import metadata
from typing import Any

import gpusketch
from gpusketch._cuda_extra import advise
from gpusketch._extras import require
from gpusketch.backends.probe import LIBRARIES, cuda_problem, library_problem
from gpusketch.diagnostics import devices

_DISTRIBUTIONS = (
    *("numpy", "scipy", "numba", "cupy", "cupy-cuda12x", "cupy-cuda13x", "nvidia-ml-py"),
    *("h5py", "zarr", "pyarrow", "dask", "scikit-learn", "matplotlib", "torch"),
)


def describe_environment() -> dict[str, Any]:
    """The report of ``gpusketch info --json``."""
    problem = cuda_problem()
    extra, reason = advise()
    cuda: dict[str, Any] = {
        "driver": devices.driver_version(),
        "driver_supports": None,
        "nvrtc": None,
        "library_problems": [],
        "extra": extra,
        "extra_reason": reason,
    }
    gpus = []
    if problem is None:
        library = require("cupy").cuda
        major, rest = divmod(library.runtime.driverGetVersion(), 1000)
        cuda["driver_supports"] = f"{major}.{rest // 10}"
        cuda["nvrtc"] = ".".join(map(str, library.nvrtc.getVersion()))
        problems = (library_problem(require("cupy"), name) for name in LIBRARIES)
        cuda["library_problems"] = list(filter(None, problems))
        gpus = [dataclasses.asdict(gpu) for gpu in devices.describe_gpus()]
    return {
        "gpusketch": gpusketch.__version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "libraries": {name: found for name in _DISTRIBUTIONS if (found := _version(name))},
        "backends": {"reference": True, "cpu": True, "cuda": problem is None},
        "cuda": {"problem": problem, **cuda},
        "gpus": gpus,
    }


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
