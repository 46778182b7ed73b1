"""Every kind, on every back end, against its dense matrix."""

import numpy as np
import pytest
import scipy.sparse

import gpusketch as gs
from gpusketch.arrays import to_host
from gpusketch.backends import get_backend
from gpusketch.operators.kinds import KINDS
from tests.operators.catalog import (
    SKETCHES,
    assert_close,
    dense,
    every_family,
    every_sketch,
    longest,
    make,
    normal,
    place,
)

SHAPES = {
    "one": (1, 1, 2),
    "odd": (3, 37, 14),
    "no rows": (0, 20, 6),
    "one past a tile": (17, 1025, 18),
    "many tiles": (35, 2100, 10),
}


def test_the_catalog_holds_every_kind():
    assert {type(make(name, 8, 4)) for name in SKETCHES} == set(KINDS.values())


@every_sketch
@pytest.mark.parametrize("shape", SHAPES)
def test_apply_and_adjoint_match_the_dense_matrix(name, shape, backend):
    n_rows, n, m = SHAPES[shape]
    sketch = make(name, n, m)
    A = dense(sketch)
    for dtype in map(np.dtype, ["float32", "float64", "complex64", "complex128"]):
        X, V = normal((n_rows, n), dtype), normal((n_rows, len(A)), dtype, seed=1)
        Y = sketch.apply(place(X, backend), backend=backend)
        Z = sketch.adjoint(place(V, backend), backend=backend)

        assert Y.dtype == Z.dtype == np.result_type(dtype, 1j if np.iscomplexobj(A) else 1.0)
        assert_close(Y, X @ A.T)
        assert_close(Z, V @ A.conj())
        size = np.linalg.norm(to_host(Y)) * np.linalg.norm(V)
        difference = np.vdot(V, to_host(Y)) - np.vdot(to_host(Z), X)
        assert abs(difference) <= 100 * np.finfo(dtype).eps * size


@every_sketch
def test_half_precision_is_widened_to_single(name, backend):
    sketch, X = make(name, 72, 10), normal((5, 72), np.float16)
    Y = sketch.apply(place(X, backend), backend=backend)
    assert Y.real.dtype == np.float32
    assert_close(Y, X.astype(float) @ dense(sketch).T)


@every_sketch
def test_strided_and_misaligned_views(name, backend):
    sketch, base = make(name, 64, 10), normal((64, 131), np.float32)
    views = [
        lambda a: a[:18, 1:65],
        lambda a: a[:36:2, :128:2],
        lambda a: a[:5, :64][::-1, ::-1],
        lambda a: a[:, :18].T,
        lambda a: a.ravel()[3 : 3 + 4 * 64].reshape(4, 64),
        lambda a: a[7, 2:66],
    ]
    for view in views:
        Y = sketch.apply(view(place(base, backend)), backend=backend)
        assert_close(Y, view(base) @ dense(sketch).T)


@every_sketch
@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_csr_input(name, dtype, backend):
    sketch, X = make(name, 300, 12), normal((9, 300), dtype)
    X[np.abs(normal(X.shape, seed=1)) < 1.5] = 0
    X[[0, 4, 8]] = 0
    Y = sketch.apply(scipy.sparse.csr_array(X), backend=backend)
    assert type(Y) is np.ndarray
    assert Y.real.dtype == X.real.dtype
    assert_close(Y, X @ dense(sketch).T)


@every_sketch
def test_parts_sum_to_the_whole(name, backend):
    sketch, X = make(name, 700, 12), normal((5, 700))
    A = dense(sketch)
    for first, last in [(0, 1), (1, 259), (259, 259), (259, 700)]:
        part = X[:, first:last]
        for form in (place(part, backend), scipy.sparse.csr_array(part)):
            Y = sketch.apply(form, offset=first, backend=backend)
            assert_close(Y, part @ A[:, first:last].T)


@every_sketch
def test_the_far_end_of_a_huge_sketch(name, backend):
    n = longest(name)
    sketch, x = make(name, n, 6), normal(40)
    A = sketch.columns(np.arange(n - 40, n), backend="reference")
    assert_close(sketch.apply(place(x, backend), offset=n - 40, backend=backend), A @ x)

    row = scipy.sparse.csr_array((x, np.arange(n - 40, n), [0, 40]), shape=(1, n))
    assert_close(sketch.apply(row, backend=backend)[0], A @ x)


@every_sketch
def test_columns_are_the_same_bits_everywhere(name, backend):
    n = min(longest(name), 2**31 - 1)
    sketch, wanted = make(name, n, 70), np.array([5, 0, n - 1, 5, 77777 % n])
    columns = to_host(sketch.columns(place(wanted, backend), backend=backend))
    expected = np.column_stack([sketch.columns([j], backend="reference") for j in wanted])
    if "fourier" in name or name == "rotation":  # Only its positions and signs are exact.
        assert_close(columns, expected)
    else:
        np.testing.assert_array_equal(columns, expected)


@every_sketch
def test_update_adds_columns_in_place(name, backend):
    sketch = make(name, 50, 12)
    A, indices = dense(sketch), [3, 49, 3, 0]
    for leading in [(), (2,)]:
        start, deltas = normal((*leading, 12), A.dtype), normal((*leading, 4), seed=1)
        y = place(start.copy(), backend)
        assert sketch.update(y, indices, deltas) is y
        assert_close(y, start + deltas @ A[:, indices].T)


@every_family
@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_a_bad_value_stays_in_its_row(name, poison, backend):
    sketch, X = make(name, 100, 16), normal((20, 100), np.float32)
    good = np.arange(20) != 7
    expected = X[good] @ dense(sketch).T
    X[7, 0] = poison
    for form in (place(X, backend), scipy.sparse.csr_array(X)):
        Y = to_host(sketch.apply(form, backend=backend))
        assert not np.isfinite(Y[7]).all()
        assert_close(Y[good], expected)


@every_family
def test_the_same_call_gives_the_same_bits(name, backend):
    sketch, X = make(name, 600, 16), normal((20, 600), np.float32)
    first, second = (sketch.apply(place(X.copy(), backend), backend=backend) for _ in range(2))
    np.testing.assert_array_equal(to_host(first), to_host(second))


@pytest.mark.parametrize("name", ["sparse-sign", "hashed-hadamard"])
def test_every_batch_size_fills_every_row(name, backend):
    sketch, X = make(name, 200, 8), normal((66, 200), np.float32)
    expected = X @ dense(sketch).T
    for n_rows in [*range(1, 19), 31, 32, 33, 63, 64, 65]:
        assert_close(sketch.apply(place(X[:n_rows], backend), backend=backend), expected[:n_rows])


def test_a_sparse_sketch_that_is_nearly_dense(backend):
    sketch = gs.MaskedGaussian(50, 80, block_size=2)
    A, X, Y = dense(sketch), normal((130, 50), np.float32), normal((130, 80), np.float32)
    assert_close(sketch.apply(place(X, backend), backend=backend), X @ A.T)
    assert_close(
        sketch.apply(np.asfortranarray(X[:, 7:]), offset=7, backend=backend), X[:, 7:] @ A[:, 7:].T
    )
    assert_close(sketch.apply(scipy.sparse.csr_array(X), backend=backend), X @ A.T)
    assert_close(sketch.adjoint(place(Y, backend), backend=backend), Y @ A)


@pytest.mark.parametrize("is_kept", [True, False])
@pytest.mark.parametrize("dtype", ["float16", "bfloat16"])
def test_half_floats_under_a_dense_matrix(backend, dtype, is_kept, monkeypatch):
    if not is_kept:
        monkeypatch.setattr("gpusketch.operators.products._LARGEST_KEPT_BYTES", 0)
        monkeypatch.setattr(get_backend(backend), "STAGE_BYTES", 6000)
    sketch, X = gs.Gaussian(305, 19), normal((259, 300)).astype(dtype)
    expected = X.astype(float) @ dense(sketch)[:, 5:].T
    X[7, -1] = np.nan
    Y = to_host(sketch.apply(place(X, backend), offset=5, backend=backend))
    assert np.isnan(Y[7]).all()
    assert_close(np.delete(Y, 7, 0), np.delete(expected, 7, 0))


def test_a_tall_matrix_of_half_floats_under_a_nearly_dense_sketch(backend):
    sketch, A = gs.MaskedGaussian(50, 80, block_size=2), normal((50, 260)).astype("float16")
    assert_close(sketch.apply(place(A, backend), axis=0, backend=backend), dense(sketch) @ A)


@every_family
def test_linear_operator(name):
    sketch = make(name, 30, 8)
    A, operator = dense(sketch), sketch.as_linear_operator()
    X, Y = normal((30, 3)), normal((8, 3))
    assert operator.dtype == A.dtype
    assert_close(operator @ X, A @ X)
    assert_close(operator @ X[:, :1], A @ X[:, :1])
    assert_close(operator.H @ Y, A.conj().T @ Y)
    assert_close(operator.rmatvec(Y[:, 0]), A.conj().T @ Y[:, 0])
