"""Tables and plans across streams, devices and threads. The stand-in faults on any unsafe use."""

import importlib
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends.cache import TableCache

X = np.random.default_rng(0).normal(size=(5, 70)).astype(np.float32)
SKETCHES = [gs.SparseSign(70, 12), gs.HashedHadamard(70, 12), gs.HashedCirculant(70, 12)]


def assert_right(sketch, Y):
    np.testing.assert_allclose(Y.get(), sketch.apply(X, backend="reference"), atol=1e-4)


@pytest.mark.parametrize("sketch", SKETCHES, ids=repr)
def test_streams_share_nothing_and_eviction_is_safe(rig, sketch):
    streams = [rig.cupy.cuda.Stream(non_blocking=True) for _ in range(2)]
    results = []
    for stream in streams * 2:
        with stream:
            results.append(sketch.apply(rig.cupy.asarray(X)))
    rig.module("arrays")._tables.clear()
    rig.module("fourier")._plans.clear()
    for stream, Y in zip(streams * 2, results, strict=True):
        with stream:
            assert_right(sketch, Y)
    assert len({Y.get().tobytes() for Y in results}) == 1


@pytest.mark.parametrize("sketch", SKETCHES[:2], ids=repr)
def test_each_device_has_its_own_kernels_and_tables(simulator, cupy, sketch):
    simulator.configure("sm_80", "sm_75")
    for number in 1, 0, 1:
        with cupy.cuda.Device(number):
            on_device = cupy.asarray(X)
        Y = sketch.apply(on_device)
        assert Y.device.id == number
        assert_right(sketch, Y)


def test_threads_share_a_sketch(rig):
    sketch, start = gs.SparseSign(70, 12, seed=5), threading.Barrier(3)

    def work(_):
        start.wait()
        assert_right(sketch, sketch.apply(rig.cupy.asarray(X)))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))


def test_a_table_is_built_once(simulator, cupy):
    sketch, on_device = gs.SparseSign(70, 12, seed=6), cupy.asarray(X)
    sketch.apply(on_device)
    before = len(simulator.launches)
    sketch.apply(on_device)
    assert simulator.launches[before:] == ["sparse_tiled"]


def test_plans_stay_within_their_budget(simulator, cupy, monkeypatch):
    fourier = importlib.import_module("gpusketch.backends.cuda.fourier")
    monkeypatch.setattr(fourier, "_plans", TableCache(3 * fourier._PLAN_BYTES))
    before = simulator.gpu.used
    for length in range(1000, 1020):
        fourier.rfft(cupy.zeros((1, length), np.float32))
    assert simulator.gpu.used - before <= 2 * 8192  # Two work areas.


@pytest.mark.parametrize(("code", "raised"), [(2, MemoryError), (8, RuntimeError)])
def test_cufft_out_of_memory_is_a_memory_error(rig, monkeypatch, code, raised):
    def refuse(*shape):
        raise rig.cupy.cuda.cufft.CuFFTError(code)

    monkeypatch.setattr(rig.cupy.cuda.cufft, "Plan1d", refuse)
    with pytest.raises(raised):
        rig.backend.rfft(rig.rows(1, 777))


def test_arguments_are_counted_and_range_checked(rig):
    signs = rig.module("launch").kernel("generate.cu", "random_signs")
    indices, out = rig.cupy.arange(4), rig.cupy.empty(4, np.float32)
    with pytest.raises(ValueError, match="shorter"):
        signs(1, 32, 0, 4, indices, 4)
    with pytest.raises(OverflowError):
        signs(1, 32, 0, 2**32, indices, 4, out)
