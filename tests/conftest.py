"""Fixtures that give a test a GPU: a real one where it works, and the simulator otherwise."""

import functools
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

BESIDE_THE_CLONE = Path(__file__).resolve().parents[2] / "shared" / "data"
SHARED_DATA = Path(os.environ.get("GPUSKETCH_TEST_DATA", BESIDE_THE_CLONE)).resolve()

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


@functools.cache
def why_no_gpu():
    """Return the reason that real CuPy cannot run here, or None if it can."""
    try:
        import cupy

        return None if cupy.cuda.runtime.getDeviceCount() else "no CUDA device"
    except (ImportError, RuntimeError) as error:
        return str(error)


def pytest_addoption(parser):
    parser.addoption(
        "--require-gpu", action="store_true", help="fail, and do not simulate, without a real GPU"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "gpu: runs CUDA code, on a device or in the simulator")
    if config.getoption("--require-gpu") and why_no_gpu():
        raise pytest.UsageError(f"--require-gpu, but no GPU works: {why_no_gpu()}")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if "cupy" in getattr(item, "fixturenames", ()) or parameters.get("backend") == "cuda":
            item.add_marker(pytest.mark.gpu)


@pytest.fixture
def cupy():
    """CuPy where a GPU works; otherwise the stand-in, importable during this test alone."""
    if why_no_gpu():
        from tests.simulator import standin

        with standin.installed() as module:
            yield module
    else:
        import cupy

        yield cupy


@pytest.fixture
def simulator(cupy):
    """The simulated machine, for tests that count accesses or choose the devices."""
    if not why_no_gpu():
        pytest.skip("needs the simulator, and this machine has a real GPU")
    from tests.simulator.standin import machine

    return machine


@pytest.fixture(params=["reference", "cpu", "cuda"])
def backend(request):
    """The name of each back end in turn."""
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data sets that lies beside the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are absent; GPUSKETCH_TEST_DATA names their folder")
    return SHARED_DATA
