"""Half floats go in as they are, and ``dtype=`` rounds a result once."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from ml_dtypes import bfloat16, finfo

import gpusketch as gs
from gpusketch.arrays import to_host
from gpusketch.backends import get_backend
from tests.operators.catalog import (
    assert_close,
    dense,
    every_sketch,
    make,
    normal,
    peak_bytes,
    place,
)

both_halves = pytest.mark.parametrize("half", [np.float16, bfloat16])


def assert_rounded_once(actual, expected, half):
    """Within half a unit in the last place, but for the rounding of float32 sums."""
    actual = to_host(actual)
    assert actual.dtype == half
    limit = 0.5 * float(finfo(half).eps) * abs(expected) + 1e-5 * abs(expected).max()
    assert (abs(actual.astype(float) - expected) <= limit).all()


@every_sketch
@both_halves
def test_half_floats_give_float32(name, half, backend):
    sketch, X, Y = make(name, 72, 12), normal((5, 72), half), normal((5, 12), half)
    result = sketch.apply(place(X, backend), backend=backend)
    assert result.real.dtype == np.float32
    assert_close(result, X.astype(float) @ dense(sketch).T)
    back = sketch.adjoint(place(Y, backend), backend=backend)
    assert_close(back, Y.astype(float) @ dense(sketch).conj())


@both_halves
def test_a_narrow_result_in_several_blocks(half, backend, monkeypatch):
    monkeypatch.setattr(get_backend(backend), "STAGE_BYTES", 256)
    sketch, X = gs.SparseSign(100, 16), normal((37, 100), np.float32)
    Y = X @ dense(sketch).T
    assert_rounded_once(sketch.apply(place(X, backend), dtype=half, backend=backend), Y, half)
    assert_rounded_once(sketch.apply(place(X.T.copy(), backend), axis=0, dtype=half), Y.T, half)
    for rows, axis, expected in ((X, 1, Y), (X.T, 0, Y.T)):
        result = sketch.apply(scipy.sparse.csr_array(rows), axis=axis, dtype=half, backend=backend)
        assert_rounded_once(result, expected, half)
    assert_rounded_once(sketch.adjoint(place(Y, backend), dtype=half), Y @ dense(sketch), half)


@both_halves
@pytest.mark.parametrize("shape", [(3, 4), (5, 512), (1, 1 << 17)])
def test_fwht_in_place_in_half_precision(half, shape, backend):
    X = normal(shape, half)
    work = place(X.copy(), backend)
    assert gs.fwht(work, True, dtype=half, out=work, backend=backend) is work
    side = 1 << (shape[1].bit_length() // 2)  # A long transform is a product of two short ones.
    left, right = (scipy.linalg.hadamard(n, float) for n in (shape[1] // side, side))
    expected = left @ X.astype(float).reshape(len(X), -1, side) @ right / shape[1] ** 0.5
    assert_rounded_once(work, expected.reshape(shape), half)


def test_a_narrow_result_is_never_whole_in_float32():
    X = np.ones((4096, 4096), np.float16)
    assert peak_bytes(lambda: gs.fwht(X, True, dtype="float16", out=X)) < 32 << 20  # Wide: 64 MiB.


@pytest.mark.parametrize(
    ("kind", "given", "wanted"),
    [
        (gs.SparseSign, "f8", "float32"),
        (gs.SparseSign, "f4", float),
        (gs.SparseSign, "f4", "c8"),
        (gs.HashedFourier, "f8", np.complex64),
    ],
)
def test_any_float_type_is_a_cast_of_the_usual_result(kind, given, wanted):
    sketch, X = kind(40, 12), normal((3, 40), given)
    np.testing.assert_array_equal(
        sketch.apply(X, dtype=wanted), sketch.apply(X).astype(wanted), strict=True
    )


def test_types_by_name_and_from_pytorch():
    sketch, X = gs.SparseSign(40, 12), normal((3, 40), np.float32)
    assert sketch.apply(X, dtype="bfloat16").dtype == bfloat16
    torch = pytest.importorskip("torch")
    out = torch.empty(3, 12, dtype=torch.bfloat16)
    expected = torch.from_numpy(sketch.apply(X)).bfloat16()
    assert torch.equal(sketch.apply(torch.from_numpy(X), dtype=torch.bfloat16), expected)
    assert torch.equal(sketch.apply(torch.from_numpy(X), dtype=out.dtype, out=out), expected)
    with pytest.raises(TypeError, match="pass dtype='bfloat16'"):
        sketch.apply(torch.from_numpy(X), out=out)


@pytest.mark.parametrize("dtype", [int, "i1", bool, "bits", object, ">f4"])
def test_other_types_are_refused(dtype):
    with pytest.raises(TypeError, match="choose float16"):
        gs.SparseSign(4, 2).apply(np.zeros(4), dtype=dtype)


def test_an_imaginary_part_is_never_dropped():
    with pytest.raises(TypeError, match="imaginary"):
        gs.HashedFourier(4, 2).apply(np.zeros(4), dtype="float32")


@both_halves
def test_updating_a_half_row(half):
    sketch, y = gs.SparseSign(40, 12, nnz_per_column=4), np.zeros(12, half)
    sketch.update(y, [3], [2.0])
    np.testing.assert_array_equal(y.astype(float), 2 * dense(sketch)[:, 3])
