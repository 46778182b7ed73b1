"""float16 and bfloat16 are widened exactly, and narrowed as NumPy and ml_dtypes narrow them."""

import ml_dtypes
import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends import cpu
from gpusketch.backends.cpu.hadamard import hadamard_apply_parts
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


@pytest.mark.parametrize("sizes", [[3, 5, 1], [700, 1, 40_000, 15, 513, 600_000, 768]])
def test_hadamard_parts_of_mixed_dtypes_with_a_gap(sizes):
    sketch, X = gs.HashedHadamard(sum(sizes) + 7, 8), np.zeros((2, sum(sizes) + 7), "f4")
    parts, first = [], 7
    for k, size in enumerate(sizes):
        if k != 1:
            part = normal((2, size + 3), np.float32, k).astype([*HALVES, "f4"][k % 3])[:, :size]
            X[:, first : first + size] = part
            parts.append((first, part))
        first += size
    out = np.full((2, 8), np.nan, "f4")
    assert hadamard_apply_parts(sketch._spec, parts, out)
    assert_close(out, sketch.apply(X, backend="reference"))


@pytest.mark.parametrize("n", [4, 64, 4096])
def test_fwht_in_place_rounds_once(n):
    X = normal((3, n), np.float32).astype(ml_dtypes.bfloat16)
    expected = gs.fwht(X.astype("f4")).astype(X.dtype)
    cpu.fwht(X, 1.0, X)
    assert_same_numbers(X, expected)
