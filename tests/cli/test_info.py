import json
import sys
import tomllib
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from gpusketch.cli import app

PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"
NOT_SUPPORTED, NO_PERMISSION, LIBRARY_NOT_FOUND = 3, 4, 12


def info(*arguments):
    result = CliRunner().invoke(app, ["info", *arguments], catch_exceptions=False)
    assert result.exit_code == 0
    return json.loads(result.stdout) if arguments else result.stdout


def test_the_current_device_is_described(cupy):
    report = info("--json")
    assert report["backends"] == {"reference": True, "cpu": True, "cuda": True}
    assert report["gpus"][0]["memory_bytes"] == cupy.cuda.Device(0).mem_info[1]
    assert report["gpus"][0]["name"] in info()


def test_devices_are_matched_by_bus_id(simulator):
    simulator.configure("sm_80", "sm_120")
    gpus = info("--json")["gpus"]
    assert [gpu["compute_capability"] for gpu in gpus] == ["8.0", "12.0"]
    assert [gpu["power_limit_watts"] for gpu in gpus] == [250, 251]


def test_refused_queries_leave_gaps(simulator):
    simulator.nvml_errors = {
        "nvmlDeviceGetUtilizationRates": NOT_SUPPORTED,
        "nvmlDeviceGetMemoryInfo": NO_PERMISSION,
    }
    assert "? of 40.0 GiB in use, ?% busy, power limit 250.0 W" in info()


@pytest.mark.parametrize("function", ["nvmlInit", "nvmlDeviceGetHandleByPciBusId", None])
def test_cuda_alone_still_names_the_device(simulator, monkeypatch, function):
    simulator.nvml_errors = {function: LIBRARY_NOT_FOUND}
    if function is None:
        monkeypatch.setitem(sys.modules, "pynvml", None)
    (gpu,) = info("--json")["gpus"]
    assert (gpu["name"], gpu["sm_clock_mhz"]) == ("Simulated sm_80", None)


def test_without_cupy_it_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    pretend(monkeypatch)
    assert 'CuPy is not installed. Run pip install ".[cuda13]"' in info()
    assert info("--json")["backends"]["cuda"] is False


def pretend(monkeypatch, torch_needs=None, driver=None, capability=(8, 0), has_wheels=True):
    """A machine with this PyTorch, driver version and GPU."""

    def requires(name):
        if torch_needs is None:
            raise metadata.PackageNotFoundError(name)
        return ["filelock", *torch_needs]

    def version(name):
        if not has_wheels:
            raise metadata.PackageNotFoundError(name)

    def answer(pointer, value):
        pointer.contents.value = value

    library = SimpleNamespace(
        cuInit=lambda flags: 0,
        cuDriverGetVersion=lambda pointer: answer(pointer, driver),
        cuDeviceGetAttribute=lambda pointer, which, device: answer(pointer, capability[which - 75]),
    )
    packages = SimpleNamespace(
        requires=requires, version=version, PackageNotFoundError=metadata.PackageNotFoundError
    )
    monkeypatch.setattr("gpusketch._cuda_extra.metadata", packages)
    monkeypatch.setattr("gpusketch._cuda_extra.load_driver", lambda: driver and library)


TORCH_12 = ['nvidia-cuda-nvrtc-cu12==12.8.93; platform_system == "Linux"', "nvidia-nccl-cu12==2.27"]
TORCH_13 = ["cuda-toolkit[nvrtc]==13.0.2", 'nvidia-cudnn-cu13==9.19; platform_system == "Linux"']


@pytest.mark.parametrize(
    ("machine", "extra", "reason"),
    [
        ({"driver": 13000}, "cuda13", "current PyTorch"),
        ({"driver": 12040}, "cuda12", "up to 12.4"),
        ({"driver": 13000, "capability": (7, 0)}, "cuda12", "capability, 7.0"),
        ({"driver": 13000, "torch_needs": []}, "cuda13", "current PyTorch"),
        ({"driver": 13000, "torch_needs": TORCH_12}, "cuda12-torch", "CUDA 12"),
        ({"driver": 13020, "torch_needs": TORCH_13}, "cuda13-torch", "CUDA 13"),
        ({"driver": 12080, "torch_needs": TORCH_13}, "cuda12-torch", "replace PyTorch"),
        ({"torch_needs": TORCH_12, "has_wheels": False}, "cuda13", "current PyTorch"),
    ],
)
def test_the_extra_follows_pytorch_the_driver_and_the_gpu(monkeypatch, machine, extra, reason):
    pretend(monkeypatch, **machine)
    assert f"{extra} suits this machine" in info()
    assert reason in info("--json")["cuda"]["extra_reason"]
    assert extra in tomllib.loads(PYPROJECT.read_text())["project"]["optional-dependencies"]


@pytest.mark.parametrize(
    ("status", "driver", "reason"),
    [
        (35, 0, "no NVIDIA driver"),
        (35, 11040, "supports CUDA 11.4, is too old"),
        (100, 12090, "no CUDA device"),
        (803, 12090, "cudaErrorSystemDriverMismatch"),
    ],
)
def test_it_says_why_cuda_does_not_start(simulator, cupy, monkeypatch, status, driver, reason):
    def fail():
        raise cupy.cuda.runtime.CUDARuntimeError(status)

    simulator.driver_version = driver
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", fail)
    assert reason in info()


def test_cuda_13_on_a_v100_is_explained(simulator, cupy, monkeypatch):
    simulator.configure("sm_70")
    monkeypatch.setattr(cupy.cuda.nvrtc, "getVersion", lambda: (13, 0))
    assert "cuda12" in info("--json")["cuda"]["problem"]
