"""The same bits at any thread count and alignment, from many threads, and in child processes."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import gpusketch as gs
from gpusketch.backends.cpu.threads import for_each, sum_over_columns
from tests.operators.catalog import make, normal

NAMES = ["sparse-sign", "hashed-hadamard", "hashed-fourier", "hashed-circulant"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", [(300, 5000), (20, 100_000), (1, 1_500_000)])
def test_any_thread_count_gives_the_same_bits(name, shape, monkeypatch):
    sketch, X = make(name, shape[1], 64), normal(shape, np.float32)
    sparse = scipy.sparse.csr_array(np.where(X > 1.5, X, 0))
    results = set()
    for count in ("1", "2", "7"):
        monkeypatch.setenv("GPUSKETCH_NUM_THREADS", count)
        Y = sketch.apply(X)
        results.add(Y.tobytes() + sketch.adjoint(Y).tobytes() + sketch.apply(sparse).tobytes())
    assert len(results) == 1


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_hadamard_rows_give_the_same_bits_alone_and_together(dtype):
    sketch, X = gs.FastJL(8000, 500), normal((19, 8000), dtype)
    np.testing.assert_array_equal(sketch.apply(X), [sketch.apply(x) for x in X])


@pytest.mark.parametrize(("n_rows", "offset"), [(33, 0), (33, 2), (260, 0)])
def test_any_alignment_gives_the_same_bits(n_rows, offset):
    sketch, X = gs.SparseSign(2048 + offset, 32), normal((n_rows, 2048), np.float32)
    results = set()
    for shift in range(16):
        moved = np.empty(X.size + 16, np.float32)[shift : shift + X.size].reshape(X.shape)
        moved[...] = X
        results.add(sketch.apply(moved, offset=offset).tobytes())
    assert len(results) == 1


@pytest.mark.parametrize("name", NAMES)
def test_many_threads_share_a_sketch(name):
    sketch = make(name, 4000, 64, seed=123)
    batches = [normal((400, 4000), np.float32, seed) for seed in range(4)] * 3
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(sketch.apply, batches))
    for X, Y in zip(batches, results, strict=True):
        np.testing.assert_array_equal(Y, sketch.apply(X))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_child_process_after_the_threads_have_run(start):
    sketch, X = gs.SparseSign(4000, 64), normal((400, 4000), np.float32)
    expected = sketch.apply(X)
    with multiprocessing.get_context(start).Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(sketch.apply, (X,)).get(120), expected)


def test_an_error_in_a_helper_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("GPUSKETCH_NUM_THREADS", "2")
    caller, both_started = threading.current_thread(), threading.Barrier(2, timeout=60)

    def work(item):
        both_started.wait()
        if threading.current_thread() is not caller:
            raise KeyError(item)

    with pytest.raises(KeyError):
        for_each(work, [0, 1])


@pytest.mark.parametrize("kind", [gs.SparseSign, gs.HashedHadamard])
def test_a_tall_matrix_gives_the_same_bits_however_its_columns_are_shared(kind, monkeypatch):
    sketch, A, results = kind(30_000, 100), normal((30_000, 200), "float32"), []
    for count in ("1", "2", "40"):
        monkeypatch.setenv("GPUSKETCH_NUM_THREADS", count)
        results.append((sketch @ A).tobytes())
    assert len(set(results)) == 1


def test_a_helper_that_outlives_an_interrupted_call_cannot_reach_the_next(monkeypatch):
    monkeypatch.setenv("GPUSKETCH_NUM_THREADS", "1")
    abandoned, out = [], np.empty((1, 4))

    def keep(rows, first, last, result):
        result.fill(0)
        abandoned.append(result)

    def work(rows, first, last, result):
        result.fill(last - first)
        for old in abandoned:
            old.fill(np.nan)

    sum_over_columns(keep, np.empty((1, 4)), range(8), 1e9, 1)
    sum_over_columns(work, out, range(8), 1e9, 1)
    assert len(abandoned) == 8
    np.testing.assert_array_equal(out, 8)


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("GPUSKETCH_NUM_THREADS", "all")
    with pytest.raises(ValueError, match="GPUSKETCH_NUM_THREADS"):
        for_each(print, [0, 1])


def test_a_processor_without_wide_vectors_gives_the_same_matrix(tmp_path):
    script = """if True:
        import numpy as np, gpusketch as gs
        X = np.random.default_rng(0).normal(size=(20, 600)).astype("f4")
        for sketch in gs.MaskedGaussian(600, 24), gs.HashedHadamard(600, 24):
            A = sketch.to_dense(backend="reference")
            assert np.array_equal(sketch.to_dense(), A)
            assert np.allclose(sketch.apply(X), X @ A.T, atol=1e-4)
        from tests.backends.cpu.test_cpu_halves import test_conversions
        test_conversions(np.float16)
    """
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | settings, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
