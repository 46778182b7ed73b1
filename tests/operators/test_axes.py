"""Any axis of an array of any rank, and ``sketch @ A``."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import gpusketch as gs
from gpusketch.backends import get_backend
from tests.operators.catalog import (
    SKETCHES,
    assert_close,
    dense,
    every_family,
    make,
    normal,
    peak_bytes,
    place,
)


def along(matrix, X, axis):
    return np.moveaxis(np.tensordot(matrix, X, (1, axis)), 0, axis)


@every_family
def test_a_tall_matrix(name, backend):
    sketch, A, B = make(name, 300, 12), normal((300, 37), np.float32), normal((12, 5), np.float32)
    product = sketch.apply(place(A, backend), axis=0, backend=backend)
    assert product.flags.c_contiguous
    assert_close(product, dense(sketch) @ A)
    back = sketch.adjoint(place(B, backend), axis=0, backend=backend)
    assert_close(back, dense(sketch).conj().T @ B)


@every_family
@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_a_tall_sparse_matrix(name, form, backend):
    sketch = make(name, 90, 12)
    A = scipy.sparse.random_array((90, 7), density=0.2, format=form, rng=0)
    assert_close(sketch.apply(A, axis=0, backend=backend), dense(sketch) @ A.toarray())


@pytest.mark.parametrize("name", ["sparse-sign", "hashed-hadamard"])
@pytest.mark.parametrize("form", ["csr", "csc"])
def test_a_tall_sparse_matrix_on_the_gpu(name, form, cupy):
    import cupyx.scipy.sparse

    sketch = make(name, 90, 12)
    A = scipy.sparse.random(90, 7, density=0.2, format=form, rng=0)
    product = sketch @ getattr(cupyx.scipy.sparse, f"{form}_matrix")(A)
    assert isinstance(product, cupy.ndarray)
    assert_close(product, dense(sketch) @ A.toarray())


@pytest.mark.parametrize("dtype", ["int16", "complex64", "float32"])
def test_a_tall_sparse_part_in_several_blocks(dtype, backend, monkeypatch):
    monkeypatch.setattr(get_backend(backend), "STAGE_BYTES", 128)
    sketch, A = (
        gs.SparseSign(100, 6),
        (3 * normal((70, 9), np.result_type(dtype, 1.0))).astype(dtype),
    )
    product = sketch.apply(scipy.sparse.csr_array(A), axis=0, offset=30, backend=backend)
    assert_close(product, dense(sketch)[:, 30:] @ A)


def test_the_product_sign():
    sketch, A = gs.SparseSign(40, 12), normal((40, 3))
    assert_close(sketch @ A, dense(sketch) @ A)
    assert_close(sketch @ A[:, 0].tolist(), dense(sketch) @ A[:, 0])
    with pytest.raises(ValueError, match="axis="):
        sketch @ np.zeros((40, 40, 2))
    with pytest.raises(TypeError, match="unsupported operand"):
        sketch @ sketch


@given(
    name=st.sampled_from(sorted(SKETCHES)),
    others=st.lists(st.integers(0, 5), max_size=3),
    stage_bytes=st.sampled_from([256, 1 << 14, 1 << 23]),
    data=st.data(),
)
def test_any_axis_of_any_layout(name, others, stage_bytes, data):
    axis = data.draw(st.integers(0, len(others)))
    shape = (*others[:axis], 32, *others[axis:])
    order = data.draw(st.permutations(range(len(shape))))
    X = normal([shape[k] for k in order]).transpose(np.argsort(order))
    sketch = make(name, 32, 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(get_backend("cpu"), "STAGE_BYTES", stage_bytes)
        Y = sketch.apply(X, axis=axis - X.ndim)
        assert_close(Y, along(dense(sketch), X, axis))
        assert_close(sketch.adjoint(Y, axis=axis), along(dense(sketch).conj().T, Y, axis))
        expected = along(scipy.linalg.hadamard(32), X, axis)
        assert gs.fwht(X, axis=axis, out=X) is X
    assert_close(X, expected)


def test_leading_axes_and_a_middle_axis_on_every_back_end(backend):
    sketch, X = gs.SparseSign(20, 6), normal((3, 20, 20), np.float32)
    for axis in (1, 2):
        result = sketch.apply(place(X, backend), axis=axis, backend=backend)
        assert_close(result, along(dense(sketch), X, axis))


@pytest.mark.parametrize(("shape", "axis"), [((4096, 4096), 0), ((4096, 256, 16), 1)])
def test_another_axis_copies_no_whole_array(shape, axis):
    X = np.ones(shape, np.float32)  # 64 MiB.
    sketch = gs.HashedHadamard(shape[axis], 4)
    assert peak_bytes(lambda: sketch.apply(X, axis=axis)) < 32 << 20
    assert peak_bytes(lambda: gs.fwht(X, True, axis=axis, out=X)) < 32 << 20


def test_a_matrix_that_fits_transposed_is_told_so():
    sketch = gs.SparseSign(40, 12)
    with pytest.raises(ValueError, match=r"3 features.*\(40, 3\) fits transposed.*axis=0"):
        sketch.apply(np.zeros((40, 3)))
    with pytest.raises(ValueError, match=r"fits transposed.*axis=1"):
        sketch @ np.zeros((3, 40))
    with pytest.raises(ValueError, match=r"fits transposed.*axis=0"):
        sketch.adjoint(np.zeros((12, 3)))


@pytest.mark.parametrize(
    ("axis", "error"), [(2, ValueError), (-3, ValueError), (-1.0, TypeError), (None, TypeError)]
)
def test_a_wrong_axis_is_refused(axis, error):
    with pytest.raises(error, match="axis"):
        gs.SparseSign(4, 2).apply(np.zeros((4, 4)), axis=axis)
