"""A warm call repeats recorded launches, on its own arrays, and never waits."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import gpusketch as gs


def check(rig, sketch, X, operation="apply"):
    run = getattr(sketch, operation)
    Y = run(X)
    np.testing.assert_allclose(Y.get(), run(X.get(), backend="reference"), atol=1e-4)
    return Y


@pytest.mark.parametrize(
    ("n_rows", "n", "operation"),
    [(5, 72, "apply"), (5, 1000, "apply"), (1, 3000, "apply"), (5, 72, "adjoint")],
    ids=["one launch", "rests", "parts", "adjoint"],
)
def test_a_repeat_follows_the_arrays_and_plans_nothing(rig, monkeypatch, n_rows, n, operation):
    sketch = gs.SparseSign(n, 12)
    width = n if operation == "apply" else 12
    kept = [check(rig, sketch, X := rig.rows(n_rows, width), operation), X]
    with monkeypatch.context() as patch:
        patch.delattr(rig.module("sparse"), "plans")
        kept.append(check(rig, sketch, rig.rows(n_rows, width), operation))
    # Another alignment, pitch or type is another call.
    for dtype, view in ("f", {"shift": 1}), ("f", {"gap": 4}), ("e", {}):
        check(rig, sketch, rig.rows(n_rows, width, dtype, **view), operation)


@pytest.mark.parametrize(
    "sketch", [gs.HashedFourier(74, 6), gs.HashedCirculant(74, 6)], ids=lambda s: s.method
)
def test_calls_of_cufft_are_repeated_too(rig, monkeypatch, sketch):
    monkeypatch.setattr(rig.module("plans.fourier"), "fused", lambda *arguments: None)
    kept = [check(rig, sketch, X := rig.rows(5, 74)), X]
    monkeypatch.delattr(rig.module("cufft"), "_transform")
    kept.append(check(rig, sketch, rig.rows(5, 74)))
    # Another thread needs a plan of its own, and an evicted plan is made again.
    with ThreadPoolExecutor(1) as thread:
        kept.append(thread.submit(check, rig, sketch, rig.rows(5, 74)).result())
    rig.module("cufft")._plans.clear()
    check(rig, sketch, rig.rows(5, 74))


def test_cufft_on_the_callers_own_array_is_not_repeated(rig):
    repeats, sketch = rig.module("repeats"), gs.HashedFourier(74, 6, flip_signs=False)

    @repeats.repeatable
    def sketch_unflipped(X, out):
        rig.backend.hash_rows(sketch._spec, rig.backend.rfft(X).view(out.dtype), out)
        return True

    for X in (rig.rows(5, 74), rig.rows(5, 74)):
        sketch_unflipped(X, out := rig.rows(5, 12))
        expected = sketch.apply(X.get(), backend="reference")
        np.testing.assert_allclose(out.get().view("F"), expected, atol=1e-4)
    assert None in repeats._replays.values()


def test_several_batches_for_cufft_are_not_held_together(rig, monkeypatch):
    plans, sketch = rig.module("plans.fourier"), gs.HashedCirculant(74, 6)
    monkeypatch.setattr(plans, "fused", lambda *arguments: None)
    monkeypatch.setattr(plans, "cufft_rows", lambda *arguments: 2)
    for _ in range(2):
        check(rig, sketch, rig.rows(5, 74))
    assert not any(replay and replay._scratch for replay in rig.module("repeats")._replays.values())


def test_calls_that_do_more_than_launch_are_not_repeated(rig, monkeypatch):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 256)
    for sketch in 2 * [gs.SparseSign(72, 12), gs.SparseSign(72, 70_000)]:
        check(rig, sketch, rig.rows(5, 72))
    assert list(rig.module("repeats")._replays.values()).count(None) == 2


def test_an_evicted_table_is_built_again_for_a_graph(simulator, rig):
    sketch, X = gs.SparseSign(72, 12), rig.rows(5, 72)
    rig.cupy.cuda.Device().synchronize()
    with rig.cupy.cuda.Stream(non_blocking=True) as stream:
        check(rig, sketch, X)
        rig.module("arrays")._tables.clear()
        expected = check(rig, sketch, X).get()
        stream.begin_capture()
        try:
            Y = sketch.apply(X)
        finally:
            graph = stream.end_capture()
        graph.launch()
        np.testing.assert_array_equal(Y.get(), expected)


def test_a_first_call_frees_each_batch_as_it_goes(simulator, rig, monkeypatch):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 2000)

    def peak(width):
        X, gpu = rig.rows(3, width), simulator.gpu
        gpu.peak = before = gpu.used
        with simulator.profile(blocks=0, only="sparse_batched") as launches:
            gs.SparseSign(2**36, 24, nnz_per_column=10).apply(X, offset=0)
        assert len(launches) == width // 200
        return gpu.peak - before

    assert peak(1600) < 1.5 * peak(400)


def test_replays_keep_to_their_budget(rig, monkeypatch):
    repeats = rig.module("repeats")
    monkeypatch.setattr(repeats, "_MOST_REPLAYS", 2)
    for n_rows in range(4, 9):
        check(rig, gs.SparseSign(8, 4), rig.rows(n_rows, 8))
        assert 1 <= len(repeats._replays) <= 2


@pytest.mark.parametrize(("n", "m"), [(72, 12), (2**36, 12), (2**36, 2**16)])
def test_a_warm_dense_call_never_waits_or_sorts(simulator, rig, n, m):
    sketch, X = gs.SparseSign(n, m), rig.rows(5, 72)
    sketch.apply(X, offset=0)
    waits = simulator.waits
    with simulator.profile(blocks=0):
        sketch.apply(X, offset=0)
    assert (simulator.waits, simulator.library_calls) == (waits, [])


@pytest.mark.parametrize(("n", "is_kept"), [(2**24, True), (2**36, False)])
def test_long_lists_and_runs_are_kept_where_the_device_has_room(simulator, rig, n, is_kept):
    from cupyx.scipy.sparse import csr_matrix

    sketch, X = gs.SparseSign(n, 40), rig.rows(32, 72)
    A = csr_matrix(rig.csr([2] * 30, 5)[:3], shape=(30, 5))
    for _ in range(2):
        del simulator.launches[:]
        rig.module("arrays")._tables.clear()
        Y = sketch.apply(X, offset=8)
        sketch.apply(A, axis=0, offset=8)
    assert simulator.launches.count("short_entries") == (0 if is_kept else 2)
    assert "sparse_tiled" in simulator.launches
    expected = sketch.apply(X.get(), offset=8, backend="reference")
    np.testing.assert_allclose(Y.get(), expected, atol=1e-4)


def test_large_tables_give_way_when_memory_runs_out(simulator, rig):
    cached_batch = rig.module("arrays").cached_batch
    simulator.gpu.limit = simulator.gpu.used + (5 << 19)
    for batch in range(4):
        cached_batch(batch, lambda: rig.cupy.zeros(1 << 20, np.uint8), 1 << 30)
    assert cached_batch(3, list, 1 << 30).nbytes == 1 << 20
    assert cached_batch(0, list, 1 << 30) == []


@pytest.mark.parametrize(("lengths", "nnz"), [([3, 9], 8), ([2] * 20 + [2600], 8), ([3, 9], 20)])
def test_csr_waits_once(simulator, rig, lengths, nnz):
    from cupyx.scipy.sparse import csr_matrix

    parts = rig.csr(lengths, 50)
    sketch, X = gs.SparseSign(50, 24, nnz_per_column=nnz), csr_matrix(parts[:3], shape=parts.shape)
    waits = simulator.waits
    Y = sketch.apply(X)
    assert simulator.waits == waits + 1
    on_host = scipy.sparse.csr_array(rig.to_host(parts)[:3], shape=parts.shape)
    np.testing.assert_allclose(Y.get(), sketch.apply(on_host, backend="reference"), atol=1e-3)
