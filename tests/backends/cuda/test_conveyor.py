"""Host arrays reach the device through pinned memory. The stand-in's copies finish late."""

import functools

import numpy as np
import pytest
import scipy.sparse

import gpusketch as gs
from tests.simulator import StreamFault


def doubled(rig, blocks):
    results = []
    with rig.module("conveyor").Conveyor() as conveyor:
        for k, block in enumerate(blocks):
            (on_device,) = conveyor.send(block)
            assert len(results) == max(0, k - 1)  # It never waits for the latest block.
            conveyor.receive(2 * on_device, lambda values: results.append(values.copy()))
    return results


def test_blocks_of_any_layout_come_back_in_order(rig):
    X = rig.random.normal(size=(6, 10))
    blocks = [X, X.T, X[::-2, 1::3], X.astype(">f4"), X[0], X[:0]]
    for found, block in zip(doubled(rig, blocks), blocks, strict=True):
        np.testing.assert_array_equal(found, 2 * block)


def test_a_stream_chosen_by_use_stays_current(rig):
    cuda, X = rig.cupy.cuda, rig.random.normal(size=(6, 10))
    stream = cuda.Stream(non_blocking=True).use()
    try:
        np.testing.assert_array_equal(doubled(rig, [X, -X]), [2 * X, -2 * X])
        assert cuda.get_current_stream().ptr == stream.ptr
    finally:
        cuda.Stream.null.use()


def test_an_error_leaves_nothing_running(rig):
    with pytest.raises(TypeError, match="references"):
        doubled(rig, [np.ones(3), np.ones(3), np.ones(3), np.array([None])])


def test_kernels_must_wait_for_the_upload(simulator, rig, monkeypatch):
    monkeypatch.setattr(rig.cupy.cuda.Stream, "wait_event", lambda stream, event: None)
    with pytest.raises(StreamFault):
        doubled(rig, [np.ones(3)])


@pytest.mark.parametrize("layout", ["rows", "tall", "csr", "complex"])
def test_apply_sends_host_arrays_block_by_block(simulator, rig, monkeypatch, layout):
    monkeypatch.setattr(rig.backend, "STAGE_BYTES", 1 << 13)
    sketch, X = gs.SparseSign(64, 8), rig.random.normal(size=(200, 64)).astype(np.float32)
    given = {"rows": X, "tall": X.T.copy(), "csr": scipy.sparse.csr_array(X), "complex": X * 1j}
    apply = functools.partial(sketch.apply, given[layout], axis=0 if layout == "tall" else 1)
    apply(backend="cuda")
    del simulator.launches[:]
    np.testing.assert_allclose(apply(backend="cuda"), apply(backend="reference"), atol=1e-4)
    assert len(simulator.launches) > 1
    assert set(simulator.launches) <= {"sparse_tiled", "sparse_csr"}  # No table is built again.
