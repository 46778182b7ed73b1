import json
import sys

import pytest
from typer.testing import CliRunner

from gpusketch.cli import app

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
    assert 'CuPy is not installed. Run pip install ".[cuda12]"' in info()
    assert info("--json")["backends"]["cuda"] is False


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
