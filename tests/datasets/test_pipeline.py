"""Batches, overlap, bounded memory, and the refusal of NaN."""

import threading
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from scipy.sparse import csr_array, save_npz

import gpusketch as gs
from gpusketch.datasets.embedding import engines
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.datasets.writing.stores import NpyStore
from gpusketch.operators.kinds import KINDS, create
from tests.datasets.helpers import assert_embeds, matrix, refusal


@pytest.mark.parametrize("method", KINDS)
@pytest.mark.parametrize("shape", [(101, 24), (5, 1100)], ids=["short last batch", "wide rows"])
def test_every_kind(method, shape):
    X = matrix(*shape, "f4")
    np.save("x.npy", X)
    assert assert_embeds("x.npy", X, create(method, shape[1], 8), backend="cpu").dtype == "f4"


@pytest.mark.parametrize("method", KINDS)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinite")])
def test_no_kind_hides_a_non_finite_entry(method, value, word):
    for row, column, holder in [(0, 0, np.array), (4, 1099, np.array), (2, 600, csr_array)]:
        X = np.zeros((5, 1100), "f4")
        X[row, column] = value
        with pytest.raises(ValueError, match=f"row {row}, column {column} is {word}"):
            gs.embed(holder(X), create(method, 1100, 2), "out.npy")


def test_nan_is_located_in_the_file_that_holds_it():
    X = matrix()
    np.save("good.npy", X)
    X[77, 5] = X[90, 2] = np.nan
    np.save("bad.npy", np.asfortranarray(X))
    np.save("turned.npy", X.T)
    save_npz("bad.npz", csr_array(X))
    assert "bad.npy, row 77, column 5 is NaN" in refusal(["good.npy", "bad.npy"])
    assert "bad.npz, row 77, column 5 is NaN" in refusal("bad.npz")
    assert "turned.npy, row 5, column 77 is NaN" in refusal("turned.npy", transpose=True)


def test_each_chunk_is_computed_once():
    X, computed = matrix(40, 600), []
    lazy = da.from_array(X, (20, 150)).map_blocks(lambda x: computed.append(x.size) or x, meta=X)
    assert_embeds(lazy, X)
    assert sum(computed) == X.size


def test_overflow_is_told_from_bad_input():
    X = matrix(dtype="f4")
    X[60] = 3e38
    with pytest.raises(ValueError, match="row 60: its sketch overflows float32"):
        gs.embed(X, gs.SparseBinary(24, 2), "out.npy")


def test_the_wrong_width_suggests_transposing():
    assert "has 24 features, but the sketch takes 101; its columns" in refusal(matrix(), 101)


def test_reading_and_writing_go_on_during_a_computation(monkeypatch):
    """The third computation ends only once the fourth read and the first write have begun."""
    stages = {name: threading.Semaphore(0) for name in ("read", "write")}
    computing, starts = threading.Event(), []

    def watch(owner, name):
        original = getattr(owner, name)

        def watched(*arguments):
            if name == "write":
                assert computing.wait(20)
            stages[name].release()
            return original(*arguments)

        monkeypatch.setattr(owner, name, watched)

    def start(engine, values, offset, original=engines.HostEngine.start):
        starts.append(offset)
        if len(starts) == 3:
            computing.set()
            assert all(stages[name].acquire(timeout=20) for name in ["read"] * 4 + ["write"])
        return original(engine, values, offset)

    watch(Dataset, "read")
    watch(NpyStore, "write")
    monkeypatch.setattr(engines.HostEngine, "start", start)
    assert_embeds(matrix(), matrix(), gs.HashedFourier(24, 4))  # It never splits a row.
    assert len(starts) == 5


@pytest.mark.parametrize(
    ("shape", "order"), [((8192, 512), "C"), ((8192, 512), "F"), ((2, 2**21), "C")]
)
def test_memory_is_a_few_batches(shape, order, monkeypatch):
    monkeypatch.setattr(engines, "BATCH_BYTES", 1 << 18)
    X = np.ones(shape, "f4", order)
    np.save("x.npy", X)
    sketch = gs.SparseSign(shape[1], 128, nnz_per_column=1)
    gs.embed("x.npy", sketch, "warm.npy")
    tracemalloc.start()
    try:
        gs.embed("x.npy", sketch, "out.npy")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < X.nbytes / 6
    np.testing.assert_allclose(np.load("out.npy"), sketch.apply(X), atol=1e-3)
