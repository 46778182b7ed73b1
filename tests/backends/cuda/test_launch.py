"""Tables and plans across streams, devices and threads. The stand-in faults on any unsafe use."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import gpusketch as gs
from tests.simulator import ArgumentFault, BoundsFault, StreamFault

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
    rig.module("plans.device").forget()
    rig.module("cufft")._plans.clear()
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


def test_arguments_are_named_and_range_checked(rig):
    signs = rig.module("launch").kernel("generate.cu", "random_signs")
    indices, out = rig.cupy.arange(4), rig.cupy.empty(4, np.float32)
    given = {"seed": 0, "indices": indices, "count": 4, "signs": out}
    for wrong in {}, {"porpoise": 4}, {"purpose": 4, "extra": 1}:
        with pytest.raises(TypeError, match="takes seed, purpose, indices, count, signs, not"):
            signs(1, 32, **given, **wrong)
    with pytest.raises(OverflowError):
        signs(1, 32, **given, purpose=2**32)


PROBE = """
constexpr int COUNT = 3;
struct Inner { bool flag; double value; };
struct Outer {
    u16 small;  // Followed by padding; and by a comment.
    Inner inner[2];
    int numbers[COUNT];
    Matrix<const Quad<float>> X;
    Real last;

    DEVICE float corner(i64 row) const { return X.row(row)[0].at[0]; }
};
extern "C" __global__ void probe(Outer outer, i64 row, Matrix<double> out) {
    const double found[] = {double(outer.small), double(outer.inner[1].flag), outer.inner[1].value,
                            double(outer.numbers[2]), outer.corner(row), outer.last};
    for (int k = 0; k < 6; ++k) out.data[k] = found[k];
}
"""


def run_probe(rig, X, row=0):
    launch, sources = rig.module("launch"), rig.module("sources")
    text = sources.source("common.cuh") + PROBE
    function = rig.cupy.RawModule(code=text, options=sources.options("f")).get_function("probe")
    inner = tuple(SimpleNamespace(flag=k, value=k / 4) for k in (0, 1))
    outer = SimpleNamespace(small=9, inner=inner, numbers=(5, 6, -7), last=1.5)
    outer.X, out = launch.Matrix(X, 1, len(X), 1, True), rig.cupy.empty((1, 6))
    launch.Kernel(function, text, "probe", np.float32)(
        1, 1, outer=outer, row=row, out=launch.matrix(out)
    )
    return out


def test_struct_layouts_are_read_from_the_source(rig):
    out = run_probe(rig, rig.cupy.full((2, 4), 8, np.float32))
    assert out.get().tolist() == [[9, 1, 0.25, -7, 8, 1.5]]


def test_pointers_inside_structs_are_checked(simulator, cupy, request):
    simulator.configure("sm_80", "sm_75")
    rig, whole = request.getfixturevalue("rig"), cupy.ones((4, 4), np.float32)
    run_probe(rig, whole, row=2)
    with pytest.raises(BoundsFault):
        run_probe(rig, whole[:2], row=2)
    with cupy.cuda.Device(1), pytest.raises(ArgumentFault, match="device 0"):
        run_probe(rig, whole)
    with cupy.cuda.Stream(non_blocking=True):
        busy = cupy.ones((4, 4), np.float32)
    with pytest.raises(StreamFault):
        run_probe(rig, busy)
    simulator.synchronize()
