"""The same solvers on device arrays."""

import numpy as np
import pytest
import scipy.fft
import scipy.sparse.linalg

import gpusketch as gs
from gpusketch.recovery.l1 import solver
from tests.recovery.helpers import (
    METHODS,
    compressible_signals,
    gaussian,
    highs,
    method_options,
    sparse_signals,
    with_noise,
)

A = gaussian((20, 32))
X = sparse_signals(2, 32, 2)


def assert_on_device(cupy, result, expected, tolerance=1e-11):
    for array in (result.x, result.converged, result.iterations, result.residual):
        assert isinstance(array, cupy.ndarray)
    assert result.converged.get().all(), result.message
    np.testing.assert_allclose(result.x.get(), expected, atol=tolerance)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_every_method(cupy, method, is_complex):
    signals = X * (1 + 2j) if is_complex else X
    result = gs.recover(cupy.asarray(A), cupy.asarray(signals @ A.T), **method_options(method, 2))
    assert_on_device(cupy, result, signals)


@pytest.mark.parametrize("kind", [gs.Rademacher, gs.HashedFourier])
def test_sketches(cupy, kind):
    sketch = kind(32, 20)
    Y = sketch.apply(X).astype("c8" if kind is gs.HashedFourier else "f4")
    assert_on_device(cupy, gs.recover(sketch, cupy.asarray(Y)), X, 1e-6)


def test_a_sketch_without_its_matrix(cupy, matrix_free):
    sketch = gs.HashedHadamard(32, 20)
    result = gs.recover(sketch, cupy.asarray(sketch.apply(X[0])), "omp", 2)
    assert_on_device(cupy, result, X[0])


def test_a_sparse_matrix_and_a_basis(cupy, matrix_free):
    import cupyx.scipy.sparse

    matrix = cupyx.scipy.sparse.csr_matrix(matrix_free(A))
    signals = scipy.fft.idct(X, norm="ortho")
    assert_on_device(cupy, gs.recover(matrix, cupy.asarray(signals @ A.T), basis="dct"), signals)


@pytest.fixture
def early_newton(monkeypatch):
    monkeypatch.setattr(solver, "_LATEST_HANDOVER", 2)


def test_newton_steps_on_dependent_rows(cupy, early_newton):
    matrix = np.vstack([A[:6], A[:2]])
    y = matrix @ compressible_signals(1, 32)[0]
    assert_on_device(cupy, gs.recover(matrix, cupy.asarray(y)), highs(matrix, y), 1e-7)


@pytest.mark.parametrize(("p", "is_complex"), [(1, True), (2, False), (3, False), (np.inf, False)])
def test_noisy_steps_match_those_on_the_host(cupy, early_newton, p, is_complex):
    Y, levels = with_noise(compressible_signals(1, 32, 1, is_complex) @ A.T, 0.05, p)
    options = {"noise_norm": p, "max_iterations": 50 if p == 2 else 5}
    expected = gs.recover(A, Y, noise=levels, **options).x
    result = gs.recover(A, cupy.asarray(Y), noise=cupy.asarray(levels), **options)
    assert expected.any()
    np.testing.assert_allclose(result.x.get(), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("m", "options"),
    [
        (64, {"noise": 0.5}),
        (40, {}),
        (40, {"noise": 0.05, "noise_norm": 1}),
        (40, {"noise": 0.01, "noise_norm": np.inf}),
        (40, {"method": "omp", "sparsity": 40}),
        (40, {"method": "iht", "sparsity": 20}),
    ],
    ids=str,
)
def test_the_host_waits_once_in_several_steps(cupy, simulator, monkeypatch, m, options):
    from tests.simulator.standin.array import ndarray

    waits, wait, index = [], simulator.wait, ndarray.__getitem__

    def counting_masks(array, key):  # CuPy waits to learn how many entries a mask selects.
        waits.extend([key] if isinstance(key, ndarray) and key.dtype == bool else [])
        return index(array, key)

    monkeypatch.setattr(simulator, "wait", lambda moment: waits.append(wait(moment)))
    monkeypatch.setattr(ndarray, "__getitem__", counting_masks)
    matrix = gaussian((m, 150))
    y = cupy.asarray(matrix @ compressible_signals(1, 150)[0])

    def count(steps):
        waits.clear()
        result = gs.recover(matrix, y, max_iterations=steps, **options)
        total = len(waits)
        assert result.iterations == steps
        return total

    short, long = (8, 24) if m == 64 else (21, 37)
    assert 0 < count(long) - count(short) <= (long - short) / 4


def test_message_passing_with_weights(cupy):
    matrix, x = gaussian((64, 200)), sparse_signals(1, 200, 4)[0]
    weights = cupy.asarray(np.linspace(0.9, 1.1, 200))
    result = gs.recover(cupy.asarray(matrix), cupy.asarray(matrix @ x), weights=weights)
    assert_on_device(cupy, result, x)


def test_a_host_operator_and_noise_alone(cupy):
    operator = scipy.sparse.linalg.aslinearoperator(A)
    assert_on_device(cupy, gs.recover(operator, cupy.asarray(X @ A.T), "htp", noise=1e-9), X)


def test_failures(cupy, early_newton):
    Y = np.vstack([abs(X[0]) @ abs(A).T, -np.ones(20), np.full(20, np.nan)])
    result = gs.recover(abs(A), cupy.asarray(Y), nonnegative=True)
    assert result.converged.get().tolist() == [True, False, False]


def test_the_result_stays_where_the_measurements_are(cupy):
    result = gs.recover(A, X @ A.T, backend="cuda")
    np.testing.assert_allclose(result.x, X, atol=1e-12)
    assert_on_device(cupy, gs.recover(cupy.asarray(A), cupy.asarray(X @ A.T), backend="cpu"), X)
