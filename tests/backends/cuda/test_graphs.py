"""CUDA graphs under CuPy, and arrays that another library lends."""

import contextlib

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.diagnostics import selftest
from gpusketch.diagnostics.gpu_cases import Sizes
from tests.simulator.errors import StreamFault

SKETCH = gs.SparseSign(64, 12, seed=3)
ROWS = np.random.default_rng(0).integers(-9, 9, (5, 64)).astype(np.float32)


@pytest.fixture
def stream(cupy):
    with cupy.cuda.Stream(non_blocking=True) as stream:
        yield stream


@contextlib.contextmanager
def captured(stream):
    graphs = []
    stream.begin_capture()
    try:
        yield graphs
    finally:
        graphs.append(stream.end_capture())


def test_the_stand_in_refuses_a_replay_on_freed_memory(simulator, cupy, stream):
    X = cupy.asarray(ROWS)
    with captured(stream) as graphs:
        X += X * 2
    with pytest.raises(StreamFault, match="freed"):
        graphs[0].launch()


def test_the_self_tests_graphs_replay(cupy):
    cases = selftest.select("cuda", ["*/graph"], Sizes(elements=1500, width=64, rows=20))
    results = [selftest.run(case) for case in cases]
    assert {r.case.name: r.message for r in results if r.status != "passed"} == {}


@pytest.mark.parametrize(
    "sketch",
    [SKETCH, gs.HashedHadamard(64, 12), gs.HashedFourier(62, 12, real_output=True)],
    ids=repr,
)
def test_scratch_tables_and_plans_outlive_their_caches(rig, stream, sketch):
    rows, A = ROWS[:, : sketch.n_features], sketch.to_dense()
    X = rig.cupy.asarray(rows.astype(np.int8))
    sketch.adjoint(sketch.apply(X))
    with captured(stream) as graphs:
        Z = sketch.adjoint(sketch.apply(X))
    rig.module("arrays")._tables.clear()
    rig.module("cufft")._plans.clear()
    X *= 2
    graphs[0].launch()
    np.testing.assert_allclose(Z.get(), 2 * rows @ A.T @ A, atol=1e-3)


def test_scratch_goes_with_its_graph(simulator, cupy, stream):
    X = cupy.asarray(ROWS.astype(np.int8))
    SKETCH.apply(X)
    before = simulator.gpu.used
    with captured(stream) as graphs:
        SKETCH.apply(X)
    assert simulator.gpu.used > before
    graphs.clear()
    assert simulator.gpu.used == before


@pytest.mark.parametrize(
    ("call", "is_warm", "reason"),
    [
        (gs.SparseSign(64, 12, seed=777).apply, False, "make the same call once before"),
        (gs.Gaussian(64, 12).apply, True, "uses cuBLAS"),
        (lambda X: SKETCH.apply(X, backend="cpu"), True, "waits for the GPU"),
        (lambda X: SKETCH.update(X[0, :12], [1], [1.0]), True, "copies from the host"),
    ],
    ids=["cold", "dense", "cpu", "update"],
)
def test_what_a_replay_could_not_repeat_is_refused(simulator, cupy, stream, call, is_warm, reason):
    X = cupy.asarray(ROWS)
    if is_warm:
        call(X)
    with pytest.raises(RuntimeError, match=f"cannot be captured.*{reason}"), captured(stream):
        call(X)


class Lent:
    """As a JAX array: its memory belongs to another stream, which takes it back at once."""

    def __init__(self, cupy, values):
        self._stream = cupy.cuda.Stream(non_blocking=True)
        with self._stream:
            self._array = cupy.asarray(values)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()

    def __dlpack__(self, **options):
        with self._stream:
            return self._array.__dlpack__(**options)


def test_a_lent_array_lives_until_its_kernel_ends(simulator, cupy):
    Y = SKETCH.apply_parts([Lent(cupy, ROWS[:, :9]), Lent(cupy, ROWS[:, 9:])])
    Z, norms = SKETCH.apply(Lent(cupy, ROWS)), gs.block_norm(Lent(cupy, ROWS), 1)
    simulator.raise_faults()
    for result in Y, Z:
        np.testing.assert_allclose(result.get(), ROWS @ SKETCH.to_dense().T, atol=1e-4)
    np.testing.assert_allclose(norms.get(), np.linalg.norm(ROWS, axis=1), rtol=1e-5)


def test_a_jax_array_is_no_out(simulator, cupy):
    immutable = type("ArrayImpl", (Lent,), {"__module__": "jaxlib._jax"})
    with pytest.raises(TypeError, match="immutable"):
        SKETCH.apply(cupy.asarray(ROWS), out=immutable(cupy, ROWS[:, :12]))
