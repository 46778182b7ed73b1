"""The rotation against SciPy's matrices, and against a Haar-distributed rotation."""

import functools

import ml_dtypes
import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
from scipy import stats

import gpusketch as gs
from gpusketch.backends import get_backend, reference
from gpusketch.backends.cpu import plans
from gpusketch.backends.specs import Purpose
from tests.operators.catalog import SEED, assert_close, normal, peak_bytes, place


def by_scipy(n, m):
    power = n & -n
    fourier = scipy.fft.fft(np.eye(n // power))
    U = np.kron(scipy.linalg.hadamard(power), fourier.real - fourier.imag) / np.sqrt(n)
    D = [reference.random_signs(SEED, Purpose.ROTATION, r * 2**40 + np.arange(n)) for r in range(3)]
    return np.sqrt(n / m) * (U[:m] * D[2]) @ (U * D[1]) @ (U * D[0])


@pytest.mark.parametrize("n", [1, 2, 3, 24, 96, 101, 256])
@pytest.mark.parametrize("backend", ["reference", "cpu"])
def test_the_matrix_is_the_product_of_scipys(n, backend):
    for m in {n, n // 3 + 1}:
        assert_close(gs.Rotation(n, m, seed=SEED).to_dense(backend=backend), by_scipy(n, m))


@pytest.mark.parametrize(
    ("path", "lengths"),
    [
        ("sixteenths", [16, 48, 80, 144, 176, 768, 1024, 3584, 4080, 3 << 14]),
        ("sixteen-rows", [1, 2, 7, 9, 24, 100, 255, 1000]),
        ("passes", [257, 1021, 1028, 257 << 5]),
    ],
)
@pytest.mark.parametrize("dtype", "fd")
def test_each_path_of_the_cpu(path, lengths, dtype):
    for n in lengths:
        for m in {n, n // 3 + 1}:
            sketch, X = gs.Rotation(n, m), normal((19 if n < 2000 else 2, n + 3), dtype)[:, 3:]
            assert plans.path(sketch._spec, *X.shape, dtype) == path
            assert_close(sketch.apply(X), sketch.apply(X, backend="reference"))
            assert_close(sketch.adjoint(X[:, :m]), sketch.adjoint(X[:, :m], backend="reference"))


@pytest.mark.parametrize("n", [768, 1536, 3584, 1021])
def test_it_is_orthogonal_and_the_adjoint_undoes_it(n):
    sketch, X = gs.Rotation(n, seed=3), normal((6, n))
    Y = sketch.apply(X)
    np.testing.assert_allclose(Y @ Y.T, X @ X.T, atol=1e-14 * n)
    np.testing.assert_allclose(sketch.adjoint(Y), X, atol=1e-13)
    single = sketch.adjoint(sketch.apply(X.astype(np.float32)))
    assert np.linalg.norm(single - X) < 1.2e-6 * np.linalg.norm(X)


def test_fewer_rows_are_the_first_ones_and_orthogonal():
    A = gs.Rotation(768, 100).to_dense()
    np.testing.assert_allclose(A @ A.T, 7.68 * np.eye(100), atol=1e-13)
    np.testing.assert_allclose(A, np.sqrt(7.68) * gs.Rotation(768).to_dense()[:100], atol=1e-14)


@pytest.mark.parametrize("n", [768, 1024, 1025, 1021])
def test_columns_are_as_flat_as_a_haar_matrixs(n):
    """A Haar matrix of this size has entries up to 5.5, and columns of kurtosis up to 4."""
    entries = np.sqrt(n) * gs.Rotation(n).to_dense()
    assert 4 < abs(entries).max() < 6.3
    kurtosis = stats.kurtosis(entries, fisher=False)
    assert 2.9 < kurtosis.mean() < 3.2
    assert kurtosis.max() < 4.4


@pytest.mark.parametrize(("n", "m"), [(768, 512), (768, 256), (768, 100), (640, 400), (1021, 99)])
def test_the_first_rows_are_as_good_as_a_haar_matrixs(n, m):
    """With the Hartley index running slowest, the first shape would be off by 14%."""
    order, X = n // (n & -n), np.zeros((6, n))
    X[0, 1] = X[1, 2] = X[2] = X[3, :order] = X[4, 1::order] = X[5, :m] = 1
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    squares = np.array([(gs.Rotation(n, m, seed=s).apply(X) ** 2).sum(axis=1) for s in range(200)])
    haar = stats.beta(m / 2, (n - m) / 2).std() * n / m
    assert abs(squares.mean(axis=0) - 1).max() < 4.5 * haar / np.sqrt(200)
    assert (abs(squares.std(axis=0) / haar - 1) < 0.35).all()


@pytest.mark.parametrize("n", [72, 771])
@pytest.mark.parametrize("dtype", [np.float32, np.float16, ml_dtypes.bfloat16])
def test_in_place_and_rounded_once(n, dtype, backend):
    sketch, X = gs.Rotation(n), normal((5, n), dtype)
    expected, placed = X.astype(float) @ sketch.to_dense().T, place(X.copy(), backend)
    assert sketch.apply(placed, dtype=dtype, backend=backend, out=placed) is placed
    found = (placed.get() if backend == "cuda" else placed).astype(float)
    np.testing.assert_allclose(found, expected, float(ml_dtypes.finfo(dtype).eps) / 2, 3e-6)


@pytest.mark.parametrize("n", [72, 96, 771])
def test_a_bad_value_stays_in_its_row(n):
    X = normal((20, n), np.float32)
    X[3, -1], X[17, 0] = np.nan, np.inf
    assert np.flatnonzero(~np.isfinite(gs.Rotation(n).apply(X)).all(axis=1)).tolist() == [3, 17]


@pytest.mark.parametrize(("n_rows", "most_transforms"), [(5, 5), (400, 12)])
def test_sparse_rows_cost_the_fewer_transforms(n_rows, most_transforms, monkeypatch):
    sketch, cpu, counts = gs.Rotation(300, 12), get_backend("cpu"), []
    X = scipy.sparse.random_array((n_rows, 300), density=0.1, format="csr", rng=0)

    def counted(run, spec, rows, out):
        counts.append(len(rows))
        run(spec, rows, out)

    for name in ("rotation_apply", "rotation_adjoint"):
        monkeypatch.setattr(cpu, name, functools.partial(counted, getattr(cpu, name)))
    assert_close(sketch.apply(X), X @ sketch.to_dense(backend="reference").T)
    assert sum(counts) <= most_transforms


def test_any_length_takes_bounded_memory(monkeypatch):
    monkeypatch.setenv("GPUSKETCH_NUM_THREADS", "2")
    sketch, X = gs.Rotation(1028, 8), np.ones((4000, 1028), np.float16)
    assert peak_bytes(lambda: sketch.apply(X)) < 6 << 20  # X in float32 would take 16 MiB.


def test_a_row_too_long_for_the_cache(monkeypatch):
    monkeypatch.setattr(plans.rotation, "_LONGEST_BYTES", 1000)
    monkeypatch.setattr("gpusketch.backends.rotations._SIGNS_AT_ONCE", 100)
    for n in (512, 384):
        assert_close(gs.Rotation(n, 7, seed=SEED).to_dense(), by_scipy(n, 7))


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((10, 11), "n_components=11.*no more rows.*is 10"),
        ((2**24 + 1,), f"unless given.*is {2**24}"),
        ((2**31, 4), f"is {2**31 - 1}"),
        ((0,), "n_features=0"),
        ((5, 0), "n_components=0"),
    ],
)
def test_impossible_shapes(shape, message):
    with pytest.raises(ValueError, match=message):
        gs.Rotation(*shape)


def test_it_is_square_by_default():
    assert gs.Rotation(768) == gs.Rotation(768, 768, seed=0)
