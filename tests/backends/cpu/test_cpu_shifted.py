"""Every path of the CPU's shifted sketch, against the reference."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import gpusketch as gs
from gpusketch.arrays.dtypes import bfloat16
from gpusketch.backends import reference
from gpusketch.backends.cpu import plans, shifted_draws
from tests.operators.catalog import SEED, assert_close, normal

# Blocks round the lengths of a vector and a tile, with and without long segments.
SHAPES = [(1, 1), (7, 7), (13, 5), (16, 1), (47, 3), (124, 4), (127, 4), (128, 4), (131, 4)]
SHAPES += [(199, 6), (200, 2), (1030, 4), (5000, 3)]


def columns_of(sketch, first, width):
    rows, signs = reference.shifted_entries(
        sketch._spec, np.arange(first, first + width), sketch.nnz_per_column
    )
    indptr = np.arange(width + 1) * sketch.nnz_per_column
    parts = signs.astype(float).ravel() / np.sqrt(sketch.nnz_per_column), rows.ravel(), indptr
    return scipy.sparse.csc_array(parts, shape=(sketch.n_components, width))


@pytest.mark.parametrize("dtype", ["f", "d"])
@pytest.mark.parametrize(("m", "d"), SHAPES)
def test_any_piece_in_any_layout(m, d, dtype):
    sketch, length = gs.ShiftedSign(2**40 - 1, m, d, seed=SEED), m // d
    random = np.random.default_rng(m)
    for width in (1, length, 3 * length + 1, 37 * length + 5):
        offset = int(random.choice([0, 31 * length, random.integers(2**39), 2**40 - 1 - width]))
        A = columns_of(sketch, offset, width)
        for n_rows, order in [(3, "C"), (35, "C"), (16, "F"), (83, "F")]:
            # Whatever a kernel reads beyond the piece must not reach the result.
            padded = np.full((n_rows + 2, width + 80), np.nan, dtype, order)
            X = padded[1:-1, 40:-40]
            X[...] = random.standard_normal(X.shape)
            assert_close(sketch.apply(X, offset=offset), X.astype(float) @ A.T)


@pytest.mark.parametrize(("m", "d"), SHAPES)
def test_the_adjoint(m, d):
    n = 37 * (m // d) + 5
    sketch = gs.ShiftedSign(n, m, d, seed=SEED)
    for Y in (normal((2, m), "f"), normal((35, m), "d")):
        assert_close(sketch.adjoint(Y), Y.astype(float) @ columns_of(sketch, 0, n))


def test_segments_and_features_in_many_panels(monkeypatch):
    monkeypatch.setattr(shifted_draws, "_PANEL_WORDS", 1)
    monkeypatch.setattr(shifted_draws, "_MOST_WORDS", 3 * 128)
    sketch, X = gs.ShiftedSign(3000, 283, 7), normal((17, 3000), "f")
    A = columns_of(sketch, 0, 3000)
    for array in (X, np.asfortranarray(X)):
        assert_close(sketch.apply(array), X @ A.T)
    assert_close(sketch.adjoint(X[:, :283]), X[:, :283] @ A)


@pytest.mark.parametrize(("dtype", "order"), [("e", "C"), ("E", "C"), ("e", "F")])
def test_half_floats_are_widened_exactly(dtype, order):
    X = normal((21, 3001)).astype(bfloat16() if dtype == "E" else dtype, order)
    sketch = gs.ShiftedSign(3001, 150)
    np.testing.assert_array_equal(sketch.apply(X), sketch.apply(X.astype("f")))


@pytest.mark.parametrize(("n_rows", "m"), [(2, 1030), (1, 70), (33, 9)])
def test_parts_in_mixed_dtypes(n_rows, m):
    long = 1_400_000 // n_rows**2
    widths = [3, 5000, 1, 20, 64, long, 17, long, 256]
    dtypes = ["f", "e", "f", "e", bfloat16(), "f", "e", "i1", "f"]  # Integers leave a gap.
    pairs = zip(widths, dtypes, strict=True)
    parts = [(4 * normal((n_rows, w + 2), seed=w)).astype(t)[:, 1:-1] for w, t in pairs]
    sketch = gs.ShiftedSign(sum(widths), m)
    joined = np.hstack([part.astype("d") for part in parts])
    assert_close(sketch.apply_parts(parts), sketch.apply(joined))


@pytest.mark.parametrize("dtype", ["e", "d"])
def test_a_sliver_of_two_long_blocks(dtype):
    sketch, X = gs.ShiftedSign(10**6, 40_002), normal((3, 50), dtype)
    assert_close(sketch.apply(X, offset=9980), X.astype(float) @ columns_of(sketch, 9980, 50).T)


@pytest.mark.parametrize("axis", [0, 1])
def test_sparse_input_with_empty_and_long_rows(axis):
    X = normal((40, 30_000)) * (normal((40, 30_000), seed=1) > 2)
    X[::3], X[7], X[:, 100:900] = 0, normal(30_000), 0
    sketch = gs.ShiftedSign(2**38, 101, 5, seed=SEED)
    Y = sketch.apply(scipy.sparse.csr_array(X if axis else X.T), axis=axis, offset=2**37)
    assert_close(Y if axis else Y.T, X @ columns_of(sketch, 2**37, 30_000).T)


@pytest.mark.parametrize(
    ("n_rows", "n", "m", "order"),
    [(1, 2**22, 1024, "C"), (300, 20_000, 101, "C"), (300, 20_000, 101, "F"), (333, 9000, 9, "C")],
)
def test_the_thread_count_changes_no_bit(n_rows, n, m, order, monkeypatch):
    sketch, X = gs.ShiftedSign(n, m), np.asarray(normal((n_rows, n), "f"), order=order)
    results = []
    for count in "137":
        monkeypatch.setenv("GPUSKETCH_NUM_THREADS", count)
        Y = sketch.apply(X)
        results.append((Y.tobytes(), sketch.adjoint(Y).tobytes()))
    assert results[0] == results[1] == results[2]
    assert_close(Y[-1], sketch.apply(X[-1].astype("d")))


def test_a_row_past_two_billion_features_needs_little_memory():
    sketch = gs.ShiftedSign(2**31 + 1000, 8192, 1)
    x = np.zeros(sketch.n_features, "e")  # Pages that are never written take no memory.
    x[-500:] = normal(500)
    sketch.apply(x[:10_000], offset=0)  # Compiles.
    tracemalloc.start()
    y = sketch.apply(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 << 20
    assert_close(y, columns_of(sketch, len(x) - 500, 500) @ x[-500:].astype(float))


@pytest.mark.parametrize(
    ("m", "n_rows", "width", "name"),
    [(1024, 1, 2**24, "rows"), (2**16, 99, 40, "scatter"), (16, 99, 999, "tiles")],
)
def test_the_path_of_a_shape(m, n_rows, width, name):
    assert plans.path(gs.ShiftedSign(2**24, m)._spec, n_rows, width, "float32") == name
