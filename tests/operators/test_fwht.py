import numpy as np
import pytest
import scipy.linalg

import gpusketch as gs
from tests.operators.catalog import assert_close, normal, place


@pytest.mark.parametrize("n", [1, 2, 8, 16, 32, 128, 256, 512, 1024])
@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "float16"])
def test_matches_sylvesters_matrix(n, dtype, backend):
    X = normal((3, n), dtype)
    Y = gs.fwht(place(X, backend), backend=backend)
    assert Y.dtype == np.result_type(dtype, np.float32)
    assert_close(Y, X @ scipy.linalg.hadamard(n, float))


def test_normalized_is_its_own_inverse_on_any_rank(backend):
    X = normal((2, 3, 64)).transpose(1, 0, 2)
    Y = gs.fwht(place(X, backend), normalize=True, backend=backend)
    assert_close(Y, X @ scipy.linalg.hadamard(64) / 8)
    assert_close(gs.fwht(Y, True, backend=backend), X)


@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_in_place(dtype, backend):
    X = normal((5, 512), dtype)
    work = place(X.copy(), backend)
    assert gs.fwht(work, backend=backend, out=work) is work
    assert_close(work, X @ scipy.linalg.hadamard(512, float))


@pytest.mark.parametrize(
    ("shape", "message"), [((2, 100), "100.*128"), ((2, 0), "0"), ((), "axis")]
)
def test_other_lengths_are_refused(shape, message):
    with pytest.raises(ValueError, match=message):
        gs.fwht(np.zeros(shape))
