"""`Sketch.apply` on Dask arrays."""

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse

import gpusketch as gs
from tests.datasets.helpers import assert_sketched, matrix


@pytest.mark.parametrize("chunks", [(30, -1), (-1, 7), (30, 7), ((100, 0, 1), (20, 0, 4))])
@pytest.mark.parametrize(("kind", "dtype"), [(gs.SparseSign, "f4"), (gs.HashedFourier, "c8")])
def test_any_chunking(chunks, kind, dtype):
    X, sketch = matrix(dtype="f4"), kind(24, 10)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = sketch.apply(da.from_array(X, chunks))
    assert (lazy.shape, lazy.dtype) == ((101, 10), dtype)
    Y = lazy.compute()
    assert Y.dtype == dtype
    assert_sketched(Y, X, sketch)


def test_vectors_offsets_sparse_chunks_and_unknown_rows():
    X, sketch = matrix(), gs.SparseSign(24, 10)
    lazy = da.from_array(X, (30, 7))
    assert_sketched(sketch.apply(lazy[3]).compute(), X[3], sketch)
    parts = sketch.apply(lazy[:, :9], offset=0) + sketch.apply(lazy[:, 9:], offset=9)
    assert_sketched(parts.compute(), X, sketch)
    assert_sketched(sketch.apply(lazy.map_blocks(scipy.sparse.csr_matrix)).compute(), X, sketch)
    assert_sketched(sketch.apply(lazy[lazy[:, 0] > 0]).compute(), X[X[:, 0] > 0], sketch)


def test_different_sketches_of_one_array_do_not_share_tasks():
    X = matrix()
    sketches = [gs.SparseSign(24, 10, seed=seed) for seed in (1, 2)] + [gs.Gaussian(24, 10, seed=1)]
    results = dask.compute(*(sketch.apply(da.from_array(X, 12)) for sketch in sketches))
    for Y, sketch in zip(results, sketches, strict=True):
        assert_sketched(Y, X, sketch)


def test_mistakes_are_reported_before_computing():
    sketch = gs.SparseSign(24, 10)
    with pytest.raises(ValueError, match="23 features"):
        sketch.apply(da.zeros((5, 23)))
    with pytest.raises(ValueError, match="backend"):
        sketch.apply(da.zeros((5, 24)), backend="gpu")
    with pytest.raises(TypeError, match="out="):
        sketch.apply(da.zeros((5, 24)), out=np.zeros((5, 10)))


def test_another_axis_and_a_narrow_result():
    X, sketch = matrix(), gs.SparseSign(24, 10)
    lazy = sketch.apply(da.from_array(X.T, (7, 30)), axis=0, dtype="float32")
    assert (lazy.shape, lazy.dtype) == ((10, 101), np.float32)
    np.testing.assert_allclose(lazy.compute(), sketch.to_dense() @ X.T, rtol=1e-5, atol=1e-5)
