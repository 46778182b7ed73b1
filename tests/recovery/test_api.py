"""What `recover` promises for every method: any operator, any array, and clear refusals."""

import tracemalloc

import numpy as np
import pytest
import scipy.fft
import scipy.sparse

import gpusketch as gs
from gpusketch.operators.kinds import KINDS
from gpusketch.recovery import decoder, measurement, sources
from tests.recovery.helpers import METHODS, gaussian, method_options, sparse_signals

A = gaussian((48, 100))
X = sparse_signals(3, 100, 3)
Y = X @ A.T


def assert_recovered(result, signals, tolerance=1e-12):
    assert result.converged.all(), result.message
    np.testing.assert_allclose(result.x, signals, atol=tolerance * abs(signals).max(), rtol=0)


@pytest.mark.parametrize("kind", KINDS.values())
def test_every_sketch(kind):
    sketch = kind(100, 64, **({"block_size": 4} if kind is gs.MaskedGaussian else {}))
    for method in METHODS:
        assert_recovered(gs.recover(sketch, sketch.apply(X), **method_options(method, 3)), X)


@pytest.mark.parametrize("kind", [gs.SparseBinary, gs.HashedHadamard, gs.HashedFourier])
def test_sketches_without_their_matrix(matrix_free, kind):
    sketch = kind(100, 64)
    for method in METHODS:
        assert_recovered(gs.recover(sketch, sketch.apply(X), **method_options(method, 3)), X)


def test_a_fast_transform_beside_its_matrix(monkeypatch):
    monkeypatch.setattr(measurement, "_FAST_PRODUCT_ENTRIES", 0)
    sketch = gs.HashedFourier(100, 32)
    for method in METHODS:
        options = method_options(method, 3)
        assert_recovered(gs.recover(sketch, sketch.apply(X), real=True, **options), X)


def test_a_long_signal_needs_no_matrix():
    n, m = 2**15, 2**11
    sketch, x = gs.HashedHadamard(n, m), sparse_signals(1, n, 60)[0]
    y = sketch.apply(x)
    sketch.adjoint(y)  # Compiles.
    tracemalloc.start()
    result = gs.recover(sketch, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_recovered(result, x)
    assert peak < 8 * m * n / 10


@pytest.mark.parametrize("method", METHODS)
class TestEveryMethod:
    @pytest.mark.parametrize("is_matrix_complex", [False, True])
    def test_complex_signals(self, either_path, method, is_matrix_complex):
        matrix = gaussian((48, 100), 0, is_matrix_complex)
        signals = sparse_signals(3, 100, 3, is_complex=True)
        result = gs.recover(either_path(matrix), signals @ matrix.T, **method_options(method, 3))
        assert_recovered(result, signals)

    def test_single_precision(self, either_path, method):
        result = gs.recover(either_path(A), Y.astype("f4"), **method_options(method, 3))
        assert result.x.dtype == np.float32
        assert_recovered(result, X, 1e-6)
        assert ((result.x != 0) == (X != 0)).all()

    @pytest.mark.parametrize(("a", "x"), [(1e-170, 1), (1e170, 1e-20), (1e-100, 1e200)])
    def test_scale_does_not_matter(self, either_path, method, a, x):
        options = method_options(method, 3)
        result = gs.recover(either_path(A * a), Y * a * x, **options)
        assert_recovered(result, X * x)
        assert (result.iterations == gs.recover(either_path(A), Y, **options).iterations).all()

    def test_rank_deficient(self, either_path, method):
        matrix = np.vstack([A, A[:20], np.zeros((2, 100)), A[:1] + A[1:2]])
        result = gs.recover(either_path(matrix), X @ matrix.T, **method_options(method, 3))
        assert_recovered(result, X)

    def test_rows_that_need_no_solver(self, method):
        rows = np.vstack([Y[0], np.zeros(48), Y[1], Y[2], Y[2]])
        rows[3, 5], rows[4, 0] = np.nan, np.inf
        noise = [0, 0, np.linalg.norm(Y[1]), 0, 0]
        result = gs.recover(A, rows, noise=noise, **method_options(method, 3))
        assert result.converged.tolist() == [True, True, True, False, False]
        np.testing.assert_allclose(result.x[0], X[0], atol=1e-12)
        assert not result.x[1:3].any()
        assert np.isnan(result.x[3:]).all()
        assert "Rows 3, 4: the measurements hold NaN" in result.message

    def test_measurements_that_no_column_reaches(self, either_path, method):
        for matrix in (np.zeros((2, 3)), np.array([[1.0, 2, 3], [0, 0, 0]])):
            result = gs.recover(either_path(matrix), [0.0, 1], **method_options(method, 1))
            assert (result.converged, result.residual) == (False, 1)

    @pytest.mark.parametrize("shape", [None, (5, 20), (5, 5, 4)])
    def test_dct(self, either_path, method, shape):
        images = [scipy.fft.idctn(x.reshape(shape or -1), norm="ortho").ravel() for x in X]
        options = {"basis": "dct", "image_shape": shape, **method_options(method, 3)}
        assert_recovered(gs.recover(either_path(A), images @ A.T, **options), np.array(images))


def test_estimated_column_norms(matrix_free):
    sketch = gs.SparseBinary(256, 64)
    _, sizes = sources.Source(sketch).prepare(np, "cpu", (np.dtype(float),) * 2, (256,))
    exact = np.linalg.norm(scipy.fft.dct(sketch.to_dense(), norm="ortho"), axis=0)
    assert exact[0] > 2.5 * np.median(exact)
    np.testing.assert_allclose(sizes[0], exact, rtol=0.3)


def test_a_result_that_overflows_its_dtype_has_not_converged():
    result = gs.recover(A * 1e-50, Y.astype("f4"))
    assert not result.converged.any()


def test_small_batches_give_the_same_rows(monkeypatch):
    monkeypatch.setattr(decoder, "_BATCH_ENTRIES", 1)
    assert_recovered(gs.recover(A, Y), X)


def test_shapes_and_repeatability():
    assert gs.recover(A, Y[:0]).x.shape == (0, 100)
    single = gs.recover(A, Y[0])
    assert (single.x.shape, single.converged.shape, single.residual.shape) == ((100,), (), ())
    assert single.x.tobytes() == gs.recover(A, Y[0]).x.tobytes()


@pytest.mark.parametrize("convert", [np.asfortranarray, scipy.sparse.coo_matrix, np.ndarray.tolist])
def test_any_matrix_and_layout(convert):
    matrix, rows = convert(A.copy()), np.asfortranarray(Y.astype(">f8"))
    rows.flags.writeable = False
    assert_recovered(gs.recover(matrix, rows), X)
    np.testing.assert_array_equal(scipy.sparse.coo_matrix(matrix).toarray(), A)


def test_tensors_give_tensors():
    torch = pytest.importorskip("torch")
    result = gs.recover(torch.from_numpy(A), torch.from_numpy(Y))
    assert isinstance(result.x, torch.Tensor)
    assert isinstance(result.converged, torch.Tensor)
    assert_recovered(result, X)


def test_basis_pursuit_says_that_it_ignores_sparsity():
    with pytest.warns(UserWarning, match="ignores sparsity") as caught:
        gs.recover(A, Y, sparsity=3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "lasso"}, ValueError, "choose from basis-pursuit"),
        ({"method": "omp"}, ValueError, "needs sparsity"),
        ({"method": "omp", "sparsity": 49}, ValueError, "nearest valid value is 48"),
        ({"method": "omp", "sparsity": 2.5}, TypeError, "integer"),
        ({"noise": -1}, ValueError, "at least 0"),
        ({"noise": np.nan}, ValueError, "finite"),
        ({"noise": [1, 2]}, ValueError, "each of 3 rows"),
        ({"noise": 1j}, TypeError, "real number"),
        ({"noise_norm": 0.5}, ValueError, "not a norm"),
        ({"weights": np.ones(99)}, ValueError, "each of 100 entries"),
        ({"weights": np.zeros(100)}, ValueError, "above 0.*almost free"),
        ({"weights": np.full(100, np.inf)}, ValueError, "finite"),
        ({"weights": np.full(100, 1j)}, TypeError, "real"),
        ({"weights": np.ones(100), "method": "omp", "sparsity": 3}, ValueError, "not to omp"),
        ({"basis": "wavelet"}, ValueError, "choose from dct"),
        ({"basis": "dct", "image_shape": (9, 9)}, ValueError, "81 entries"),
        ({"basis": "dct", "image_shape": 100}, TypeError, "lengths of the axes"),
        ({"basis": "dct", "nonnegative": True}, ValueError, "cannot be combined"),
        ({"image_shape": (10, 10)}, ValueError, "needs a basis"),
        ({"step": 1}, ValueError, "iht and htp"),
        ({"method": "iht", "sparsity": 3, "step": 0}, ValueError, "positive"),
        ({"tolerance": 0}, ValueError, "above 0"),
        ({"max_iterations": 0}, ValueError, "too small"),
        ({"backend": "tpu"}, ValueError, "choose from"),
        ({"Y": Y[:, :40]}, ValueError, "40 columns"),
        ({"Y": Y[None]}, ValueError, "2-D batch"),
        ({"sketch_or_matrix": A[0]}, ValueError, "2-D"),
        ({"sketch_or_matrix": A * np.nan}, ValueError, "NaN"),
        ({"sketch_or_matrix": gs.SparseSign(2**39, 48)}, MemoryError, "GiB"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        gs.recover(**{"sketch_or_matrix": A, "Y": Y, **options})
