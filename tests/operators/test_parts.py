"""`apply_parts` gives the sketch of the joined rows, without joining them."""

import numpy as np
import pytest
import scipy.sparse
from ml_dtypes import bfloat16

import gpusketch as gs
from gpusketch.backends import get_backend
from tests.operators.catalog import (
    assert_close,
    dense,
    every_family,
    every_sketch,
    make,
    normal,
    peak_bytes,
    place,
)


def gradients():
    """Of every rank and several types, with an empty one and two that cannot be viewed flat."""
    return [
        normal((3, 5, 7), np.float16, seed=1),
        normal((3,), np.float32, seed=2),
        normal((3, 0), np.float32),
        normal((3, 130), bfloat16, seed=3),
        normal((3, 40, 3), np.float32, seed=4).transpose(0, 2, 1),
        normal((3, 4, 4, 2), np.float32, seed=5)[:, :, ::2],
        (9 * normal((3, 9), seed=6)).astype(np.int8),
    ]


def joined(parts):
    flat = [part.toarray() if scipy.sparse.issparse(part) else part for part in parts]
    return np.hstack([part.reshape(len(part), -1).astype(complex) for part in flat])


def expected(sketch, parts):
    Y = joined(parts) @ dense(sketch).T
    return Y if Y.imag.any() else Y.real


@every_sketch
def test_mixed_parts(name, backend):
    parts = gradients()
    sketch = make(name, joined(parts).shape[1], 12)
    Y = sketch.apply_parts([place(part, backend) for part in parts], backend=backend)
    assert Y.real.dtype == np.float32
    assert_close(Y, expected(sketch, parts))


@every_family
@pytest.mark.parametrize("stage_bytes", [256, 4096])
@pytest.mark.parametrize("last", [np.float64, np.complex64, "sparse"])
def test_wide_complex_and_sparse_parts_in_small_blocks(name, stage_bytes, last, monkeypatch):
    monkeypatch.setattr(get_backend("cpu"), "STAGE_BYTES", stage_bytes)
    parts, extra = gradients(), normal((3, 11), np.float32 if last == "sparse" else last)
    parts.insert(2, scipy.sparse.csr_array(extra) if last == "sparse" else extra)
    sketch = make(name, joined(parts).shape[1], 12)
    Y = sketch.apply_parts(parts)
    assert Y.real.dtype == extra.real.dtype
    assert_close(Y, expected(sketch, parts))


def test_a_dict_keeps_its_order_and_the_result_may_be_narrow():
    sketch, a, b = gs.SparseSign(7, 4), normal((2, 3)), normal((2, 4), seed=1)
    out = np.empty((2, 4), np.float32)
    assert sketch.apply_parts({"z": a, "a": b}, dtype="float32", out=out) is out
    assert_close(out, expected(sketch, [a, b]))
    assert sketch.apply_parts(part[:0] for part in (a, b)).shape == (0, 4)


def test_host_parts_on_the_gpu(cupy):
    sketch, parts = gs.SparseSign(7, 4), [normal((2, 3)), normal((2, 4), seed=1)]
    assert_close(sketch.apply_parts(parts, backend="cuda"), expected(sketch, parts))
    with pytest.raises(ValueError, match=r"parts\[1\] is on"):
        sketch.apply_parts([parts[0], cupy.asarray(parts[1])])


@every_family
def test_the_parts_are_not_joined(name):
    parts = [np.ones((256, 64, 64), np.float32)] * 16  # Joined: 64 MiB.
    sketch = make(name, 16 * 4096, 16)
    assert peak_bytes(lambda: sketch.apply_parts(parts)) < 32 << 20


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        ([], ValueError, "empty"),
        (np.zeros((2, 6)), TypeError, "list or a dict"),
        ([np.zeros((2, 5))], ValueError, "5 features, but n_features is 6"),
        ({"w": np.zeros((2, 3)), "b": np.zeros((3, 3))}, ValueError, r"\['b'\] has 3 rows.*'w'"),
        ({"w": np.zeros((2, 6)), "b": None}, TypeError, r"\['b'\] is None"),
        ([np.zeros((2, 5)), 1.0], ValueError, "single number"),
    ],
)
def test_mistakes_are_named(parts, error, message):
    with pytest.raises(error, match=message):
        gs.SparseSign(6, 4).apply_parts(parts)
