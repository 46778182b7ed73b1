import math

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import gpusketch as gs

X = np.random.default_rng(0).normal(size=(6, 23))
MEASURES = {
    "block_norm": lambda X: gs.block_norm(X, 4),
    "k_norm": lambda X: gs.k_norm(X, 4),
    "best_k_term_error": lambda X: gs.best_k_term_error(X, 4, 1.5),
    "cauchy_l1": gs.cauchy_l1,
}
every_measure = pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)
vectors = st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=40)


def test_values_worked_by_hand():
    x = [1, -4, 2, 0, 3]
    assert gs.block_norm(x, 2) == pytest.approx(math.hypot(7, 3))
    assert gs.k_norm(x, 2) == pytest.approx(7 + math.sqrt(2 * 5))
    assert [gs.best_k_term_error(x, 2, p) for p in (1, 2, math.inf)] == pytest.approx(
        [3, 5**0.5, 2]
    )
    assert gs.best_k_term_error(x, 9) == gs.best_k_term_error(x, 5, math.inf) == 0
    assert (gs.cauchy_l1(x), gs.cauchy_l1(x[:4])) == (2, 1.5)


def test_the_ends_of_the_block_norm_are_l2_and_l1():
    np.testing.assert_allclose(gs.block_norm(X, 1), np.linalg.norm(X, axis=1))
    for s in (23, 10**12):
        np.testing.assert_allclose(gs.block_norm(X, s), np.abs(X).sum(axis=1))


@given(vectors, st.integers(1, 50))
def test_block_norm_follows_its_definition_and_brackets_the_k_norm(x, s):
    ordered = sorted(map(abs, x), reverse=True)
    expected = math.hypot(*(sum(ordered[i : i + s]) for i in range(0, len(x), s)))
    assert gs.block_norm(x, s) == pytest.approx(expected, rel=1e-12, abs=1e-300)
    assert expected * (1 - 1e-9) - 1e-300 <= gs.k_norm(x, s) <= 1.63 * expected + 1e-300


def test_cauchy_l1_estimates_the_l1_norm():
    estimates = gs.cauchy_l1(gs.Cauchy(23, 4001).apply(X))
    np.testing.assert_allclose(estimates, np.abs(X).sum(axis=1), rtol=0.1)


@every_measure
def test_shapes_and_dtypes(measure):
    expected = measure(X)
    np.testing.assert_array_equal(measure(X.reshape(2, 3, 23)), expected.reshape(2, 3))
    assert isinstance(measure(X[0]), float)
    assert measure(X[:0]).shape == (0,)
    assert measure(X.astype(np.float16)).dtype == measure(X.astype("F")).dtype == np.float32
    np.testing.assert_allclose(measure(X * np.exp(1j * X)), expected)
    np.testing.assert_array_equal(measure(X.astype(">f8")[:, ::-1]), expected)
    assert measure(np.full(9, -128, np.int8)) == pytest.approx(measure(np.full(9, 128.0)))


@every_measure
def test_extreme_scales_and_nan(measure):
    for scale in (1e-200, 1e200):
        np.testing.assert_allclose(measure(X * scale), measure(X) * scale)
    spoiled = X.copy()
    spoiled[2, 5] = np.nan
    assert np.isnan(measure(spoiled)).tolist() == [row == 2 for row in range(6)]


@pytest.mark.parametrize("name", list(MEASURES)[:3])
def test_sparse_rows_of_any_width(name):
    kept = X * (np.linspace(-1, 9, 6)[:, None] ** 3 < X)
    rows, columns = np.nonzero(kept)
    matrix = scipy.sparse.csr_array((kept[rows, columns], (rows, columns << 30)), (6, 2**39))
    np.testing.assert_allclose(MEASURES[name](matrix), MEASURES[name](kept))
    cancelling = scipy.sparse.csr_array(([2.0, -2.0] * 5, [1] * 10, [0, 10]), (1, 9))
    assert MEASURES[name](cancelling) == 0
    assert cancelling.nnz == 10


@every_measure
def test_cupy(measure, cupy):
    for rows in (X.astype(np.float32), X[0]):
        result = measure(cupy.asarray(rows))
        assert isinstance(result, cupy.ndarray)
        np.testing.assert_allclose(result.get(), measure(rows), rtol=1e-6, strict=True)


@every_measure
def test_torch(measure):
    torch = pytest.importorskip("torch")
    for rows in (torch.from_numpy(X).bfloat16(), torch.from_numpy(X[0]).float()):
        torch.testing.assert_close(measure(rows), torch.tensor(measure(rows.float().numpy())))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gs.block_norm(X, 0), "s=0 is too small; the nearest valid value is 1"),
        (lambda: gs.k_norm(X, 1.5), "s must be an integer"),
        (lambda: gs.best_k_term_error(X, -1), "nearest valid value is 0"),
        (lambda: gs.best_k_term_error(X, 1, 0.5), "p=0.5 gives no norm"),
        (lambda: gs.block_norm(3.0, 1), "at least one axis"),
        (lambda: gs.cauchy_l1(X[:, :0]), "needs a column"),
        (lambda: gs.cauchy_l1(scipy.sparse.csr_array(X)), "must be a dense array"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
