"""Linear operators of SciPy and PyLops as A."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gpusketch as gs
from tests.recovery.helpers import gaussian, method_options, sparse_signals

A = gaussian((48, 100))
X = sparse_signals(2, 100, 3)


def assert_recovered(operator, signals, tolerance=1e-11, **options):
    Y = np.array([operator @ x for x in signals])
    for method in ("basis-pursuit", "omp"):
        result = gs.recover(operator, Y, **method_options(method, 3), **options)
        assert result.converged.all(), result.message
        np.testing.assert_allclose(result.x, signals, atol=tolerance)


@pytest.mark.parametrize("kind", [gs.HashedHadamard, gs.HashedFourier])
def test_a_sketch_as_an_operator(either_path, kind):
    assert_recovered(kind(100, 64).as_linear_operator(), X)


def test_a_real_operator_never_sees_complex_rows():
    operator = LinearOperator(A.shape, lambda x: A @ x.real, lambda y: y.real @ A, dtype=float)
    signals = X * (1 - 2j)
    np.testing.assert_allclose(gs.recover(operator, signals @ A.T).x, signals, atol=1e-11)


def test_products_that_misread_columns_and_reuse_memory():
    buffer = np.empty(48)

    def forward(x):
        buffer[:] = A @ np.flip(x, axis=-1).ravel()
        x[...] = 0
        return buffer

    operator = LinearOperator(A.shape, forward, lambda y: (A.T @ y)[::-1], dtype=float)
    np.testing.assert_allclose(gs.recover(operator, X[:, ::-1] @ A.T).x, X, atol=1e-11)


def test_an_operator_in_single_precision(either_path):
    single = A.astype("f4")
    operator = LinearOperator(
        A.shape, lambda x: single @ x.astype("f4"), lambda y: single.T @ y.astype("f4"), dtype="f4"
    )
    assert_recovered(operator, X, 1e-4)


def test_pylops(either_path, monkeypatch):
    monkeypatch.setenv("CUPY_PYLOPS", "0")  # Or importing it needs cuBLAS.
    pylops = pytest.importorskip("pylops")
    kept = np.random.default_rng(0).permutation(51)[:24]
    assert_recovered(pylops.MatrixMult(A), X)
    assert_recovered(
        pylops.Restriction(100, kept, dtype=complex) @ pylops.signalprocessing.FFT(100), X
    )
    real_fft = pylops.signalprocessing.FFT(100, real=True, dtype=float)
    assert_recovered(pylops.Restriction(51, kept, dtype=complex) @ real_fft, X)


@pytest.mark.parametrize(
    ("operator", "error", "message"),
    [
        (LinearOperator(A.shape, A.dot), TypeError, "no adjoint"),
        (LinearOperator(A.shape, A.dot, (1.01 * A.T).dot), ValueError, "not the adjoint"),
        (LinearOperator(A.shape, (1j * A).dot, A.T.dot, dtype=float), TypeError, "complex values"),
        (aslinearoperator(A * np.nan), ValueError, "NaN"),
        (aslinearoperator(A.T), ValueError, "48 columns"),
    ],
)
def test_refusals(operator, error, message):
    with pytest.raises(error, match=message):
        gs.recover(operator, X @ A.T)


@pytest.mark.parametrize("unit", [1e-14, 1e-20])
def test_a_very_short_column_is_no_rounding_error(either_path, unit):
    tall, x = A[:, :10] * np.r_[unit, np.ones(9)], np.r_[1 / unit, 2, np.zeros(8)]
    result = gs.recover(aslinearoperator(tall), tall @ x, "omp", sparsity=2)
    np.testing.assert_allclose(result.x, x, rtol=1e-9)
    assert (
        "no signal" not in gs.recover(aslinearoperator(tall), tall @ x, max_iterations=99).message
    )


def test_rounding_error_is_no_column(either_path):
    def masked(x):  # Zero on the second half, but only to rounding.
        return x.ravel() - np.fft.ifft(np.fft.fft(x.ravel())).real * (np.arange(100) >= 50)

    operator = LinearOperator((100, 100), masked, masked, dtype=float)
    y = gaussian(100)
    result = gs.recover(operator, y, "omp", sparsity=60)
    np.testing.assert_allclose(result.x, y * (np.arange(100) < 50), atol=1e-9)
