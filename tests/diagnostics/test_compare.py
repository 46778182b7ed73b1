import numpy as np
import pytest
import scipy.sparse

import gpusketch as gs
from gpusketch.backends import get_backend

SKETCH = gs.SparseSign(200, 16)
X = np.random.default_rng(0).standard_normal((5, 200), np.float32)


@pytest.fixture
def spoil(monkeypatch):
    """Make the cpu back end's sparse apply pass its result through a function."""
    cpu = get_backend("cpu")
    original = cpu.sparse_apply

    def install(change):
        def spoiled(spec, X, offset, out):
            original(spec, X, offset, out)
            change(out)

        monkeypatch.setattr(cpu, "sparse_apply", spoiled)

    return install


@pytest.mark.parametrize("data", [X, X[0], X[:0], scipy.sparse.csr_array(X * (X > 2))])
def test_back_ends_agree_to_rounding(data):
    report = gs.compare_backends(SKETCH, data, backend="cpu")
    assert report
    assert report.error < 1e-6 < report.tolerance < 1e-4


def test_auto_takes_the_gpu(cupy):
    report = gs.compare_backends(SKETCH, cupy.asarray(X[:, :16]), adjoint=True)
    assert (report.backend, report.against, report.passed) == ("cuda", "reference", True)


def test_a_small_error_in_a_small_row_is_found(spoil):
    spoil(lambda out: np.multiply(out[3], 1.001, out=out[3]))
    data = X * np.float32([[1], [1], [1], [1e-12], [1]])
    report = gs.compare_backends(SKETCH, data, backend="cpu")
    assert not report
    assert (report.row, report.error) == (3, pytest.approx(1e-3, rel=0.01))
    assert str(report).startswith("cpu differs from reference: relative error 0.001 in row 3")
    assert gs.compare_backends(SKETCH, data, backend="cpu", tolerance=0.01)


def test_a_row_that_cancels_is_no_mismatch():
    A = SKETCH.to_dense()
    in_null_space = X - X @ np.linalg.pinv(A) @ A
    assert gs.compare_backends(SKETCH, in_null_space.astype(np.float32), backend="cpu")


def test_nan_is_a_mismatch_only_where_the_data_has_none(spoil):
    data = X.copy()
    data[1, 7] = np.nan
    assert gs.compare_backends(SKETCH, data, backend="cpu")
    spoil(lambda out: out[2].fill(np.nan))
    report = gs.compare_backends(SKETCH, data, backend="cpu")
    assert (report.row, report.error) == (2, np.inf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "reference"}, "could never differ"),
        ({"against": "auto"}, "choose from"),
        ({"tolerance": -1}, "negative"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gs.compare_backends(SKETCH, X, **options)
