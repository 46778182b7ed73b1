"""The stand-in's copies finish late, so a buffer reused too soon gives wrong rows here."""

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.datasets.embedding import engines
from tests.datasets.helpers import assert_embeds, assert_sketched, matrix, sparse_matrix
from tests.simulator.errors import StreamFault

SKETCH = gs.SparseSign(24, 10)


@pytest.fixture
def small_pinned_buffers(monkeypatch):
    monkeypatch.setattr(engines, "_LARGEST_PINNED_BYTES", 2048)


@pytest.mark.usefixtures("cupy", "small_pinned_buffers")
class TestOnDevice:
    @pytest.mark.parametrize(
        ("dtype", "order"), [("f4", "C"), ("f4", "F"), (">f4", "C"), ("i2", "C")]
    )
    def test_many_batches(self, dtype, order):
        X = np.asarray(matrix(130) * 9, dtype, order)
        np.save("x.npy", X)
        assert gs.embed("x.npy", SKETCH, "out.npy").backend == "cuda"
        assert_sketched(np.load("out.npy"), X, SKETCH)

    @pytest.mark.parametrize("kind", [gs.HashedHadamard, gs.HashedFourier, gs.Gaussian])
    def test_wide_rows(self, kind):
        X = matrix(4, 600, "f4")
        assert_embeds(X, X, kind(600, 8), backend="cuda")

    def test_sparse_input(self):
        X = sparse_matrix().astype("f4")
        assert_embeds(X, X.toarray(), backend="cuda")

    def test_an_array_on_the_device(self, cupy):
        X = matrix(50, dtype="f4")
        assert_embeds(cupy.asarray(X), X, backend="cuda")

    def test_nan_is_located(self):
        X = matrix(dtype="f4")
        X[70, 3] = np.nan
        with pytest.raises(ValueError, match="row 70, column 3 is NaN"):
            gs.embed(X, SKETCH, "out.npy", backend="cuda")


@pytest.mark.usefixtures("small_pinned_buffers")
def test_the_stand_in_notices_a_missing_wait(simulator, cupy, monkeypatch):
    monkeypatch.setattr(cupy.cuda.Stream, "wait_event", lambda stream, event: None)
    X = matrix(dtype="f4")
    with pytest.raises(StreamFault):
        assert_embeds(X, X, backend="cuda")


def test_the_batch_follows_free_memory(simulator):
    simulator.configure("sm_80", memory=1 << 24)
    assert engines.choose_backend("auto") == ("cuda", 1 << 20)
    simulator.configure("sm_80", memory=1 << 35)
    assert engines.choose_backend("cuda") == ("cuda", 1 << 26)


@pytest.mark.parametrize("left", [24 << 10, 0])
def test_the_batch_is_halved_when_memory_runs_out(simulator, cupy, monkeypatch, caplog, left):
    simulator.configure("sm_80", memory=1 << 20)
    X, taken = matrix(400, 64, "f4"), []
    original = engines.CudaEngine.__init__

    def crowd_out(engine, sketch):
        original(engine, sketch)
        taken.append(cupy.empty(cupy.cuda.Device().mem_info[0] - left, "u1"))

    monkeypatch.setattr(engines.CudaEngine, "__init__", crowd_out)
    if left:
        assert_embeds(X, X, backend="cuda")
    else:
        with pytest.raises(MemoryError, match="too few to sketch one row of 64 features"):
            assert_embeds(X, X, backend="cuda")
    assert "going on with 128 rows at a time" in caplog.text
