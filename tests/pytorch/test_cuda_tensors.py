"""CUDA tensors run on PyTorch's stream and in its memory. The simulator refuses every race."""

import inspect
import sys

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.diagnostics import selftest
from gpusketch.diagnostics.gpu_cases import Sizes

real = pytest.importorskip("torch")

from tests.pytorch import double  # noqa: E402

SKETCH = gs.SparseSign(64, 12, seed=3)
A = SKETCH.to_dense()
ROWS = np.random.default_rng(0).integers(-9, 9, (5, 64)).astype(np.float32)


@pytest.fixture
def torch(simulator, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", double.torch)
    return double.torch


def placed(values, dtype=real.float32, device="cuda"):
    return double.empty(values.shape, dtype=dtype, device=device).copy_(real.from_numpy(values))


def assert_close(tensor, expected):
    assert type(tensor) is double.Tensor
    np.testing.assert_allclose(tensor.cpu().double(), expected, atol=1e-4)


def test_the_double_offers_nothing_that_pytorch_lacks():
    for name in ("Tensor", "UntypedStorage", "cuda.Stream", "cuda.CUDAGraph"):
        theirs = getattr(real.cuda if "." in name else real, name := name.split(".")[-1])
        ours = {member for member in dir(getattr(double, name)) if member[0] != "_"}
        assert ours - set(dir(theirs)) <= {"cuda_stream"}  # Only a CUDA build has that.
    for name in ("current_stream", "stream", "graph"):
        ours, theirs = (inspect.signature(getattr(m, name)) for m in (double, real.cuda))
        assert list(ours.parameters) == list(theirs.parameters)[: len(ours.parameters)]


CALLS = {
    "apply": (SKETCH.apply, ROWS @ A.T),
    "strided": (lambda X: SKETCH.apply(X[1::2, 1::2], offset=8), ROWS[1::2, 1::2] @ A[:, 8:40].T),
    "empty": (lambda X: SKETCH.apply(X[5:]), np.zeros((0, 12))),
    "adjoint": (lambda X: SKETCH.adjoint(X[:, :12]), ROWS[:, :12] @ A),
    "parts": (lambda X: SKETCH.apply_parts([X[:, :9], X[:, 9:]]), ROWS @ A.T),
    "fwht": (lambda X: gs.fwht(X[:, :2], dtype=real.bfloat16), ROWS[:, :2] @ [[1, 1], [1, -1]]),
    "norm": (lambda X: gs.block_norm(X, 1), np.linalg.norm(ROWS, axis=1)),
    "columns": (lambda X: SKETCH.columns(placed(np.arange(3), real.int64)), A[:, :3]),
    "update": (lambda X: SKETCH.update(X[0, :12], [7], [2.0]), ROWS[0, :12] + 2 * A[:, 7]),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_side_stream_and_its_memory_serve_every_call(torch, simulator, cupy, name):
    call, expected = CALLS[name]
    with torch.cuda.stream(torch.cuda.Stream()):
        result = call(placed(ROWS))
        assert_close(result, expected)
    assert result.untyped_storage()._block.is_pytorchs
    assert cupy.cuda.get_current_stream().ptr == 0


def test_a_warm_call_uses_no_other_stream_no_other_pool_and_no_wait(torch, simulator, monkeypatch):
    with torch.cuda.stream(torch.cuda.Stream()):
        X = placed(ROWS, real.int8)  # Converted in scratch.
        SKETCH.apply(X)
        blocks, allocate = [], simulator.allocate
        monkeypatch.setattr(
            simulator, "allocate", lambda *a, **k: blocks.append(allocate(*a, **k)) or blocks[-1]
        )
        before = simulator.waits, simulator.gpu.default_queue.submitted
        Y = SKETCH.apply(X)
        assert (simulator.waits, simulator.gpu.default_queue.submitted) == before
        assert len(blocks) > 1
        assert all(block.is_pytorchs for block in blocks)
        assert_close(Y, ROWS @ A.T)


def test_tables_stay_out_of_pytorchs_pool(torch, simulator):
    X, before = placed(ROWS), set(simulator.allocations)
    gs.SparseSign(64, 12, seed=1234).apply(X)
    kept = set(simulator.allocations) - before
    assert {hasattr(block, "is_pytorchs") for block in kept} == {False}


def test_a_tensor_without_memory_reaches_no_kernel(torch):
    freed = double.Tensor(real.empty(5, 64, device="meta"), double.UntypedStorage(0, 0))
    with pytest.raises(TypeError, match="no memory"):
        SKETCH.apply(freed)


def test_writes_are_counted(torch):
    X, out = placed(ROWS), placed(ROWS[:, :12], real.bfloat16)
    assert SKETCH.apply(X, out=out, dtype=real.bfloat16) is out
    SKETCH.update(X[0, :12], [1], [1.0])
    gs.fwht(X, out=X)
    assert (out._version, X._version) == (1, 1)


def test_cupy_arrays_beside_tensors_are_ordered(torch, cupy):
    with cupy.cuda.Stream(non_blocking=True), torch.cuda.stream(torch.cuda.Stream()):
        out = cupy.zeros((5, 12), np.float32)
        SKETCH.apply(placed(ROWS), out=out)
        np.testing.assert_allclose(out.get(), ROWS @ A.T, atol=1e-4)
        assert_close(SKETCH.apply(cupy.asarray(ROWS), out=placed(ROWS[:, :12])), ROWS @ A.T)
        parts = [placed(ROWS[:, :9]), cupy.asarray(ROWS[:, 9:])]
        assert_close(SKETCH.apply_parts(parts), ROWS @ A.T)


def test_the_tensors_device_is_followed(simulator, torch, cupy):
    simulator.configure("sm_80", "sm_75")
    with torch.cuda.stream(torch.cuda.Stream(1)):
        Y = SKETCH.apply(placed(ROWS, device="cuda:1"))
        assert_close(Y, ROWS @ A.T)
    assert (Y.device.index, cupy.cuda.get_device_id()) == (1, 0)


def test_recovery_and_embedding_follow_the_stream(torch, tmp_path):
    with torch.cuda.stream(torch.cuda.Stream()):
        assert_close(gs.recover(np.eye(2), placed(np.float32([3, 4]))).x, [3, 4])
        gs.embed(placed(ROWS), SKETCH, tmp_path / "out.npy", backend="cpu")
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), ROWS @ A.T, atol=1e-4)


def test_a_graph_of_parts_in_mixed_dtypes(torch):
    parts, graph = [placed(ROWS[:, :9], real.bfloat16), placed(ROWS[:, 9:])], torch.cuda.CUDAGraph()
    sketch = gs.ShiftedSign(64, 16)
    sketch.apply_parts(parts)
    with torch.cuda.graph(graph):
        Y = sketch.apply_parts(parts)
    parts[0].zero_()
    graph.replay()
    assert_close(Y, ROWS[:, 9:] @ sketch.to_dense()[:, 9:].T)


def test_captures_that_would_go_wrong_are_refused(torch, cupy):
    X = placed(ROWS)
    with pytest.raises(RuntimeError, match="once before"), torch.cuda.graph(torch.cuda.CUDAGraph()):
        gs.SparseSign(64, 12, seed=4321).apply(X)
    with pytest.raises(RuntimeError, match="waits for"), torch.cuda.graph(torch.cuda.CUDAGraph()):
        SKETCH.apply(X, backend="cpu")
    with cupy.cuda.Stream(non_blocking=True) as stream:
        stream.begin_capture()
        with pytest.raises(RuntimeError, match="PyTorch's stream"):
            SKETCH.apply(X)
        stream.end_capture()


def test_the_self_tests_cases_pass(torch):
    cases = selftest.select("cuda", ["*/torch-*"], Sizes(elements=1500, width=64, rows=20))
    results = [selftest.run(case) for case in cases]
    assert {r.case.name: r.message for r in results if r.status != "passed"} == {}
    assert len(results) == 18
