"""Shapes that reach each CPU path: threads, panels, chunks and every radix."""

import numpy as np
import pytest
import scipy.sparse

import gpusketch as gs
from gpusketch.arrays import as_csr
from gpusketch.backends import cpu, reference
from gpusketch.backends.cpu import plans
from gpusketch.backends.cpu.sparse import sparse_apply_tall_csr
from gpusketch.backends.specs import DenseSpec, SparseSpec, Weights
from tests.operators.catalog import SEED, assert_close, normal


def assert_matches_reference(sketch, n_rows, dtype, offset=0):
    X, Y = (
        normal((n_rows, sketch.n_features - offset), dtype),
        normal((n_rows, sketch.n_components), dtype),
    )
    rows = sorted({0, n_rows // 2, n_rows - 1})
    expected = sketch.apply(X[rows], offset=offset, backend="reference")
    for ordered in (X, np.asfortranarray(X)):
        assert_close(sketch.apply(ordered, offset=offset, backend="cpu")[rows], expected)
    assert_close(
        sketch.adjoint(Y, backend="cpu")[rows], sketch.adjoint(Y[rows], backend="reference")
    )


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7, 192, 193, 300])
@pytest.mark.parametrize("weights", [Weights.ONE, Weights.SIGN, Weights.GAUSSIAN])
def test_sparse_entries_are_the_same_bits(d, weights):
    spec = SparseSpec(SEED, 2**40 - 1, 300, d, weights, 1.0)
    columns = np.random.default_rng(0).integers(0, spec.n_features, 250)
    for ours, expected in zip(
        cpu.sparse_entries(spec, columns), reference.sparse_entries(spec, columns), strict=True
    ):
        assert ours.tobytes() == expected.tobytes()


@pytest.mark.parametrize("weights", list(Weights))
def test_dense_entries_are_the_same_bits(weights):
    spec, columns = DenseSpec(SEED, 1001, weights, 1.0), np.arange(500) << 30
    ours, expected = np.empty((2, 500, 1001), np.float32)
    cpu.dense_columns(spec, columns, ours)
    reference.dense_columns(spec, columns, expected)
    assert ours.tobytes() == expected.tobytes()


@pytest.mark.parametrize("is_kept", [True, False])
@pytest.mark.parametrize(
    ("n_rows", "n", "m", "d", "offset"),
    [
        (1, 700_000, 64, 1, 3),
        (2, 50_000, 100, 5, 0),
        (7, 5001, 30, 6, 70),
        (20, 40_000, 100, 8, 4),
        (20, 140_000, 30, 1, 77),
        (300, 3000, 250, 3, 1),
        (261, 2100, 35, 5, 3),
        (280, 40, 24, 8, 0),
        (70, 600, 40_000, 256, 0),
        (5, 500, 200_000, 4, 0),
    ],
)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_sparse(n_rows, n, m, d, offset, dtype, is_kept, monkeypatch):
    if not is_kept:
        monkeypatch.setattr(plans.sparse, "_LARGEST_KEPT_ENTRIES", 0)
    assert_matches_reference(
        gs.MaskedGaussian(n, m * d // np.gcd(m, d), block_size=m // np.gcd(m, d)),
        n_rows,
        dtype,
        offset,
    )


@pytest.mark.parametrize("n_rows", [1, 2])
@pytest.mark.parametrize(("d", "offset"), [(1, 0), (1, 2**34 - 700), (4, 70), (8, 0), (196, 3)])
@pytest.mark.parametrize("dtype", ["float32", "float64", "float16"])
def test_long_rows_are_added_while_the_next_entries_are_drawn(n_rows, d, offset, dtype):
    sketch, X = gs.SparseSign(2**35, 5000, nnz_per_column=d), normal((n_rows, 1500)).astype(dtype)
    assert plans.path(sketch._spec, *X.shape, X.dtype, "apply") == "rows"
    expected = sketch.apply(X, offset=offset, backend="reference")
    assert_close(sketch.apply(X, offset=offset, backend="cpu"), expected)


@pytest.mark.parametrize("n", [9000, 2**35], ids=["kept", "packed on every call"])
@pytest.mark.parametrize(
    ("k", "m", "offset", "dtype"),
    [
        (96, 31, 0, "float32"),
        (531, 300, 77, "float32"),
        (130, 5000, 300, "float64"),
        (101, 64, 1, "float16"),
    ],
)
def test_tall_matrices_in_several_strips(n, k, m, offset, dtype):
    sketch, A = gs.SparseSign(n, m), normal((8500, k)).astype(dtype)
    assert plans.path(sketch._spec, k, len(A), A.dtype, "tall") == "lists"
    A[5, 1] = np.inf  # Padding must not carry it to other columns.
    columns = [0, 2, k // 2, k - 1]
    expected = sketch.apply(A[:, columns], axis=0, offset=offset, backend="reference")
    result = sketch.apply(A, axis=0, offset=offset, backend="cpu")
    assert_close(result[:, columns], expected)
    assert np.isinf(result).sum() == sketch.nnz_per_column
    assert not np.isnan(result).any()


@pytest.mark.parametrize(
    ("n_rows", "n", "m", "offset", "lanes"),
    [(21, 20_000, 50, 0, 8), (8, 5000, 333, 1234, 8), (37, 200, 400, 9, 16), (16, 64, 3, 0, 8)],
)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_hadamard_lanes(n_rows, n, m, offset, lanes, dtype, monkeypatch):
    monkeypatch.setattr(plans.hadamard, "_TINY", 0)
    sketch = gs.HashedHadamard(n, m)
    plan = plans.hadamard.plan(sketch._spec, n_rows, n - offset, np.dtype(dtype), "apply")
    assert plan.lanes == lanes
    assert_matches_reference(sketch, n_rows, dtype, offset)


@pytest.mark.parametrize(("n_rows", "n", "m"), [(96, 20_000, 16), (1001, 513, 35), (200, 7, 256)])
def test_half_floats_under_a_dense_matrix(n_rows, n, m):
    sketch, X = gs.Rademacher(n, m), normal((n_rows, n + 3)).astype("float16")[:, 3:]
    assert plans.path(sketch._spec, n_rows, n, X.dtype) == "half-tiles"
    assert_close(sketch.apply(X), X.astype(float) @ sketch.to_dense(backend="reference").T)


def test_csr_rows_that_span_panels():
    lengths = [0, 20_000, 0, 0, 8192 - 20_000 % 8192, 0, 1, *[300] * 200, 0]
    indices = np.random.default_rng(0).integers(0, 10**6, sum(lengths))
    X = scipy.sparse.csr_array(
        (normal(len(indices)), indices, np.cumsum([0, *lengths])), (len(lengths), 10**6)
    )
    sketch = gs.SparseSign(10**6, 50)
    out = np.full((len(lengths), 50), np.nan)
    assert_close(sketch.apply(X, out=out), sketch.apply(X, backend="reference"))


@pytest.mark.parametrize(("n", "k", "m"), [(30_000, 9, 20), (300, 20_000, 64)])
def test_tall_csr_as_it_lies_and_transposed(n, k, m, monkeypatch):
    A = scipy.sparse.random_array((n, k), density=5e4 / (n * k), format="csr", rng=0)
    sketch, results = gs.SparseSign(n + 5, m), np.full((2, m, k), np.nan)
    for count, out in zip("13", results, strict=True):
        monkeypatch.setenv("GPUSKETCH_NUM_THREADS", count)
        sparse_apply_tall_csr(sketch._spec, as_csr(A, A.dtype), 5, out)
    assert_close(results[0], sketch.to_dense(backend="reference")[:, 5:] @ A)
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    ("n_rows", "n", "m", "offset"),
    [
        (1, 1_100_000, 20, 5),
        (3, 70_001, 33, 4099),
        (200, 9000, 100, 0),
        (2, 2**17, 2**14, 0),
        (11, 9000, 1030, 0),
        (43, 128, 21, 0),
        (9, 4000, 600, 1301),
        (70, 3001, 21, 777),
    ],
)
@pytest.mark.parametrize("kind", [gs.HashedHadamard, gs.HashedFourier])
def test_transforms(kind, n_rows, n, m, offset):
    assert_matches_reference(kind(n, m), n_rows, "float32", offset)


@pytest.mark.parametrize(
    ("n_rows", "bits"), [*((2, bits) for bits in range(11, 21)), (9, 17), (600, 12)]
)
def test_long_transforms(n_rows, bits):
    X = normal((n_rows, 1 << bits), np.float32)
    expected = gs.fwht(X[-2:], backend="reference")
    assert_close(gs.fwht(X)[-2:], expected)
    assert_close(gs.fwht(X, out=X)[-2:], expected)


@pytest.mark.parametrize("bits", [9, 10, 11, 12, 15, 21])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_our_fft_matches_numpys(bits, dtype):
    X = normal((2, 1 << bits), dtype)
    assert_close(cpu.rfft(X), np.fft.rfft(X.astype(float)))


def test_every_half_float_is_widened_exactly():
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16).reshape(-1, 64)
    np.testing.assert_array_equal(cpu.stage(halves, np.dtype("f4")), halves.astype("f4"))


@pytest.mark.parametrize("shape", [(16, 16), (17, 33), (100, 20_005), (3001, 40)])
@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_fortran_order_is_staged(shape, dtype):
    X = np.asfortranarray((100 * normal(shape)).astype(dtype))
    np.testing.assert_array_equal(cpu.stage(X, np.dtype("f4")), X)
