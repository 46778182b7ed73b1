"""float16 and bfloat16 are widened exactly, and narrowed as NumPy and ml_dtypes narrow them."""

import ml_dtypes
import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends import cpu
from tests.operators.catalog import assert_close, normal

HALVES = [np.float16, ml_dtypes.bfloat16]


def assert_same_numbers(ours, expected):
    ours, expected = ours.astype("f4"), expected.astype("f4")
    is_number = ~np.isnan(expected)
    assert np.array_equal(np.isnan(ours), ~is_number)
    assert ours[is_number].tobytes() == expected[is_number].tobytes()


@pytest.mark.parametrize("dtype", HALVES)
def test_conversions(dtype):
    halves = np.arange(2**16, dtype=np.uint16).view(dtype).reshape(-1, 64)
    with np.errstate(all="ignore"):
        assert_same_numbers(cpu.stage(halves[:, :59], np.dtype("f4")), halves[:, :59])
        # Every tie of either type, and the numbers on both sides of it.
        bits = (np.arange(2**20, dtype=np.uint32) << 12) + np.array([[-1], [0], [1]]).astype("u4")
        values = bits.view("f4").reshape(-1, 24)
        out = np.empty(values.shape, dtype)
        cpu.store(values, out)
        assert_same_numbers(out, values.astype(dtype))


@pytest.mark.parametrize("dtype", ["float32", ml_dtypes.bfloat16])
@pytest.mark.parametrize("shape", [(17, 33), (3, 40), (4101, 300)])
def test_results_are_stored_by_columns(shape, dtype):
    rows, out = normal(shape, np.float32), np.empty(shape, dtype, order="F")
    cpu.store(rows, out)
    assert_same_numbers(out, rows.astype(dtype))


@pytest.mark.parametrize(
    ("kind", "dtype"), [(gs.SparseSign, HALVES[1]), (gs.HashedHadamard, HALVES[0])]
)
@pytest.mark.parametrize("n_rows", [1, 21, 261])
def test_kernels_read_halves(kind, dtype, n_rows):
    sketch, X = kind(1010, 40), normal((n_rows, 1003), np.float32).astype(dtype)
    assert cpu.reads_directly(X)
    expected = sketch.apply(X.astype("f4"), offset=5, backend="reference")
    for ordered in (X, np.asfortranarray(X)):
        assert_close(sketch.apply(ordered, offset=5), expected)
    Y = X[:, :40]
    assert_close(sketch.adjoint(Y), sketch.adjoint(Y.astype("f4"), backend="reference"))


@pytest.mark.parametrize("n", [4, 64, 4096])
def test_fwht_in_place_rounds_once(n):
    X = normal((3, n), np.float32).astype(ml_dtypes.bfloat16)
    expected = gs.fwht(X.astype("f4")).astype(X.dtype)
    cpu.fwht(X, 1.0, X)
    assert_same_numbers(X, expected)
