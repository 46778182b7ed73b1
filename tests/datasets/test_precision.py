"""``dtype=``: smaller floats, and packed signs."""

import signal

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.datasets.embedding.sidecar import open_output
from tests.datasets import victims
from tests.datasets.helpers import matrix, refusal

SKETCH = gs.SparseSign(1100, 24)
X = matrix(9, 1100)  # Rows this wide are summed from parts, before they are rounded.


def embed(source=X, output="out.npy", sketch=SKETCH, **options):
    return gs.embed(source, sketch, output, backend="reference", **options)


@pytest.mark.parametrize("suffix", [".npy", ".zarr", ".h5", ".parquet", ".csv"])
@pytest.mark.parametrize("dtype", ["float16", np.float32, "bits"])
def test_rows_are_rounded_once(suffix, dtype):
    Y = X @ SKETCH.to_dense(backend="reference").T
    if dtype == "bits":
        expected = ((Y > 0).reshape(9, 3, 8) @ 2 ** np.arange(8)).astype("u1")
    else:
        expected = Y.astype(dtype)
    result = embed(output=f"out{suffix}", dtype=dtype)
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    with open_output(f"out{suffix}") as data:
        assert suffix == ".csv" or data.dtype == expected.dtype
        np.testing.assert_array_equal(
            data.take(np.arange(data.n_rows)).astype(expected.dtype), expected
        )


@pytest.mark.parametrize("n_bits", [64, 61])
def test_faiss_takes_the_bits_as_they_are(n_bits):
    faiss, sketch = pytest.importorskip("faiss"), gs.Gaussian(1100, n_bits)
    embed(sketch=sketch, dtype="bits")
    codes, Y = np.load("out.npy"), X @ sketch.to_dense(backend="reference").T
    index = faiss.IndexBinaryFlat(64)
    index.add(codes)
    distances = ((Y[0] > 0) != (Y > 0)).sum(axis=1)
    assert index.search(codes[:1], 9)[0][0].tolist() == sorted(distances)
    padded, theirs = np.pad(Y[0], (0, 64 - n_bits)).astype("f4"), np.empty(8, "u1")
    faiss.real_to_binary(64, faiss.swig_ptr(padded), faiss.swig_ptr(theirs))
    np.testing.assert_array_equal(codes[0], theirs)


def test_what_a_type_cannot_hold(caplog):
    rows = matrix()
    rows[60] *= 1e6
    assert "row 60: its sketch overflows float16" in refusal(rows, dtype="float16")
    rows[60] *= 1e40
    assert "row 60: its sketch overflows float32" in refusal(rows, dtype="float32")
    rows[60, 2] = np.nan
    assert "row 60, column 2 is NaN" in refusal(rows, dtype="bits")
    assert "choose from float16" in refusal(rows, dtype="int8")
    assert "complex" in refusal(rows * 1j, dtype="float32")
    embed(X * 1e-9, dtype="float16")
    assert caplog.text.count("too small for float16") == 1


def test_a_run_resumes_only_into_the_same_type():
    np.save("x.npy", matrix(500))
    assert victims.run(victims.signalled, signal.SIGKILL, dtype="bits") == -signal.SIGKILL
    with pytest.raises(ValueError, match="the type of the output changed"):
        embed("x.npy", sketch=victims.SKETCH)
    assert embed("x.npy", sketch=victims.SKETCH, dtype="bits").resumed_rows > 0
    embed("x.npy", "whole.npy", victims.SKETCH, dtype="bits")
    np.testing.assert_array_equal(np.load("out.npy"), np.load("whole.npy"))
