"""A warm call repeats recorded launches, on its own arrays, and never waits."""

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
        rig.module("arrays")._tables.clear()
        kept.append(check(rig, sketch, rig.rows(n_rows, width), operation))
    # Another alignment, pitch or type is another call.
    for dtype, view in ("f", {"shift": 1}), ("f", {"gap": 4}), ("e", {}):
        check(rig, sketch, rig.rows(n_rows, width, dtype, **view), operation)


def test_calls_that_do_more_than_launch_are_not_repeated(rig, monkeypatch):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 256)
    for sketch in 2 * [gs.SparseSign(72, 12), gs.SparseSign(72, 70_000)]:
        check(rig, sketch, rig.rows(5, 72))
    assert list(rig.module("repeats")._replays.values()).count(None) == 2


def test_replays_keep_to_their_budget(rig, monkeypatch):
    repeats = rig.module("repeats")
    monkeypatch.setattr(repeats, "_BUDGET_BYTES", 2 * repeats._REPLAY_BYTES)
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
