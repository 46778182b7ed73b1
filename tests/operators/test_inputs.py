"""Any array goes in, is left as it was, and is never copied whole."""

import numpy as np
import pandas as pd
import pytest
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

SKETCH = gs.SparseSign(40, 12)
A = dense(SKETCH)


@pytest.mark.parametrize(
    ("dtype", "result"),
    [
        *((dtype, "f4") for dtype in ["?", "i1", "u1", "i2", "u2", "f2", ">f2", ">f4", ">i2"]),
        *((dtype, "f8") for dtype in ["i4", "u4", "i8", "u8", ">f8", ">i4"]),
        (">c8", "c8"),
    ],
)
def test_dtypes(dtype, result, backend):
    X = np.abs(5 * normal((3, 40))).astype(int).astype(dtype)
    Y = SKETCH.apply(X, backend=backend)
    assert Y.dtype == np.dtype(result)
    assert_close(Y, X @ A.T)


@every_family
def test_unusual_memory_is_read_and_left_alone(name, backend):
    sketch, X = make(name, 40, 12), normal((18, 40), np.float32)
    unaligned = np.frombuffer(b"\0" + X.tobytes(), np.float32, offset=1).reshape(X.shape)
    records = np.zeros(X.shape, [("flag", "u1"), ("value", "f4")])
    records["value"] = X
    windows = np.lib.stride_tricks.sliding_window_view(X.ravel()[:57], 40)
    forms = [
        np.asfortranarray(X),
        unaligned,
        records["value"],
        np.broadcast_to(X[0], X.shape),
        windows,
    ]
    for form in forms:
        before = form.copy()
        assert_close(sketch.apply(form, backend=backend), before @ dense(sketch).T)
        np.testing.assert_array_equal(form, before)


def test_lists_and_array_subclasses():
    X = normal((2, 40))
    for form in (X.tolist(), np.ma.array(X), X.view(np.matrix)):
        assert_close(SKETCH.apply(form), X @ A.T)


def test_data_frames_with_boolean_and_nullable_columns():
    frame = pd.DataFrame(normal((3, 40)))
    frame[0], frame[1] = [True, False, True], pd.array([1, 2, 3], dtype="Int64")
    frame[2] = pd.array([True, None, False], dtype="boolean")
    X = np.column_stack([[1, 0, 1], [1, 2, 3], [1, np.nan, 0], frame.iloc[:, 3:]])
    Y = SKETCH.apply(frame)
    assert_close(Y[::2], X[::2] @ A.T)
    assert np.isnan(Y[1]).any()
    frame[7] = ["a", "b", "c"]
    with pytest.raises(TypeError, match="column 7"):
        SKETCH.apply(frame)


@every_family
@pytest.mark.parametrize("dtype", ["int16", "complex64"])
def test_input_larger_than_a_block_with_a_short_last_block(name, dtype, backend, monkeypatch):
    monkeypatch.setattr(get_backend(backend), "STAGE_BYTES", 16384)
    sketch, X = (
        make(name, 150, 6),
        (3 * normal((70, 150), np.result_type(dtype, 1.0))).astype(dtype),
    )
    Y = X @ dense(sketch).T
    assert_close(sketch.apply(X, backend=backend), Y)
    assert_close(sketch.apply(scipy.sparse.csr_array(X), backend=backend), Y)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
@pytest.mark.parametrize("container", [scipy.sparse.coo_array, scipy.sparse.coo_matrix])
def test_every_sparse_format(form, container):
    X = np.triu(normal((6, 40), np.float32))
    Y = SKETCH.apply(container(X).asformat(form))
    assert Y.dtype == np.float32
    assert_close(Y, X @ A.T)


def test_repeated_narrow_entries_do_not_wrap_round():
    X = scipy.sparse.coo_array((np.full(2, 200, np.uint8), ([0, 0], [3, 3])), shape=(1, 40))
    assert_close(SKETCH.apply(X)[0], 400 * A[:, 3])


@every_family
def test_sparse_rows_wider_than_the_scratch(name, backend, monkeypatch):
    monkeypatch.setattr(get_backend(backend), "STAGE_BYTES", 512)
    sketch, X = make(name, 700, 4), normal((3, 700))
    X[:, 256:512] = 0
    assert_close(sketch.apply(scipy.sparse.csr_array(X), backend=backend), X @ dense(sketch).T)


def test_a_sparse_vector():
    x = normal(40)
    assert_close(SKETCH.apply(scipy.sparse.coo_array(x)), A @ x)


@every_family
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_unsorted_and_repeated_indices(name, index, backend):
    X = scipy.sparse.csr_array((np.arange(1.0, 6), [39, 2, 39, 7, 7], [0, 3, 3, 5]), shape=(3, 40))
    X.indices, X.indptr = X.indices.astype(index), X.indptr.astype(index)
    sketch = make(name, 40, 12)
    assert_close(sketch.apply(X, backend=backend), X.toarray() @ dense(sketch).T)
    assert X.indices.tolist() == [39, 2, 39, 7, 7]
    assert_close(sketch.apply(scipy.sparse.csr_array((3, 40)), backend=backend), np.zeros((3, 12)))


@pytest.mark.parametrize("index", [40, -1, 2**31 - 1])
@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_an_index_out_of_range_is_refused(form, index):
    X = scipy.sparse.eye_array(40, format=form)
    (X.col if form == "coo" else X.indices)[3] = index
    with pytest.raises(ValueError, match=f"index {index} is out of range"):
        SKETCH.apply(X)


def test_corrupt_row_offsets_are_refused():
    X = scipy.sparse.eye_array(40, format="csr")
    X.indptr[5] = 1000
    with pytest.raises(ValueError, match="indptr"):
        SKETCH.apply(X)


def test_what_lies_past_the_last_row_is_ignored():
    X = scipy.sparse.eye_array(40, format="csr")
    X.indptr[-1], X.indices[-1] = 39, -5
    assert_close(SKETCH.apply(X), np.diag([1] * 39 + [0]) @ A.T)


@every_family
def test_sparse_input_is_not_densified(name):
    X = scipy.sparse.random_array((1000, 2**20), density=1e-6, format="csr", rng=0)
    assert peak_bytes(lambda: make(name, 2**20, 16).apply(X)) < 64 << 20  # Dense: 8 GiB.


@every_family
def test_narrow_input_is_not_widened_whole(name):
    X = np.ones((4096, 4096), np.uint8)
    assert peak_bytes(lambda: make(name, 4096, 16).apply(X)) < 32 << 20  # Widened: 64 MiB.


def test_a_huge_dense_sketch_is_made_in_tiles():
    sketch, X = gs.Gaussian(40_000, 4096), np.zeros((2, 40_000), np.float32)
    X[:, [0, 20_000, 39_999]] = 1
    results = []
    assert peak_bytes(lambda: results.append(sketch.apply(X))) < 64 << 20  # Whole: 625 MiB.
    assert_close(
        results[0][1], sketch.columns([0, 20_000, 39_999], backend="reference").sum(axis=1)
    )


def test_dense_tiles_match_the_whole_matrix(backend, monkeypatch):
    monkeypatch.setattr("gpusketch.operators.products._LARGEST_KEPT_BYTES", 0)
    monkeypatch.setattr(get_backend(backend), "STAGE_BYTES", 1024)
    sketch, X, Y = gs.Gaussian(100, 10), normal((5, 100)), normal((5, 10))
    assert_close(sketch.apply(place(X, backend), backend=backend), X @ dense(sketch).T)
    assert_close(sketch.adjoint(place(Y, backend), backend=backend), Y @ dense(sketch))


@pytest.mark.parametrize("n", [1000, 1024, 90])
def test_circulant_blocks_match_the_whole_matrix(n, backend, monkeypatch):
    monkeypatch.setattr("gpusketch.operators.circulant._SHORTEST_BLOCK", 64)
    sketch, X, Y = gs.HashedCirculant(n, 12), normal((2, n)), normal((2, 12))
    assert_close(sketch.apply(place(X, backend), backend=backend), X @ dense(sketch).T)
    assert_close(sketch.adjoint(place(Y, backend), backend=backend), Y @ dense(sketch))


def test_out_is_filled_whatever_its_layout(backend):
    X = normal((5, 40))
    buffer = place(np.full((12, 24), np.nan), backend)
    for out in (buffer.ravel()[1:61].reshape(5, 12), buffer[:5, ::2], buffer[:, :5].T):
        assert SKETCH.apply(place(X, backend), backend=backend, out=out) is out
        assert_close(out, X @ A.T)


def test_out_may_overlap_the_input(backend):
    X = normal((20, 40))
    shared = place(X.copy(), backend)
    out = shared.ravel()[100:340].reshape(20, 12)
    assert_close(SKETCH.apply(shared, backend=backend, out=out), X @ A.T)


@pytest.mark.parametrize(
    ("out", "error", "message"),
    [
        (np.zeros((2, 11)), ValueError, r"\(2, 11\).*\(2, 12\)"),
        (np.zeros((2, 12), np.float32), TypeError, "float32.*float64"),
        (np.broadcast_to(0.0, (2, 12)), ValueError, "read-only"),
        ([[0.0] * 12] * 2, TypeError, "list"),
    ],
)
def test_a_wrong_out_is_refused(out, error, message):
    with pytest.raises(error, match=message):
        SKETCH.apply(normal((2, 40)), out=out)


@pytest.mark.parametrize("chosen", ["auto", "cpu", "cuda", "reference"])
def test_the_result_lives_where_the_input_lives(chosen, cupy):
    import cupyx.scipy.sparse

    X = normal((3, 40))
    for form in (cupy.asarray(X), cupyx.scipy.sparse.csr_matrix(scipy.sparse.csr_matrix(X))):
        Y = SKETCH.apply(form, backend=chosen)
        assert isinstance(Y, cupy.ndarray)
        assert_close(Y, X @ A.T)
    assert type(SKETCH.apply(X, backend=chosen)) is np.ndarray
    with pytest.raises(ValueError, match="out is on"):
        SKETCH.apply(X, backend=chosen, out=cupy.empty((3, 12)))


@given(
    name=st.sampled_from(sorted(SKETCHES)),
    n_rows=st.integers(1, 40),
    n=st.integers(1, 700),
    pairs=st.integers(1, 40),
    cut=st.floats(0, 1),
    order=st.sampled_from("CF"),
)
def test_any_shape_and_split_on_the_cpu(name, n_rows, n, pairs, cut, order):
    sketch, X, first = (
        make(name, n, 2 * pairs),
        np.asarray(normal((n_rows, n)), order=order),
        int(cut * n),
    )
    Y = sketch.apply(X[:, :first], offset=0) + sketch.apply(X[:, first:], offset=first)
    np.testing.assert_allclose(Y, X @ dense(sketch).T, atol=1e-9)
