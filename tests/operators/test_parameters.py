"""Sketches are values, and impossible requests get an error with the numbers."""

import dataclasses
import sys

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.operators.kinds import create
from tests.operators.catalog import dense, every_sketch, make


@every_sketch
def test_a_sketch_is_an_immutable_value(name):
    sketch = make(name, 30, 8)
    assert {sketch} == {make(name, np.int64(30), np.int32(8))}
    assert sketch.shape == (8, 30)
    with pytest.raises(dataclasses.FrozenInstanceError):
        sketch.seed = 1


@every_sketch
@pytest.mark.parametrize("other", [1, 2**32, 2**63])
def test_every_part_of_the_seed_matters(name, other):
    assert not np.array_equal(
        dense(make(name, 30, 16, seed=0)), dense(make(name, 30, 16, seed=other))
    )


def test_kinds_with_equal_parameters_differ():
    assert gs.Gaussian(5, 2) != gs.Rademacher(5, 2)


def test_defaults():
    assert gs.SparseSign(100, 50).nnz_per_column == 8
    assert gs.SparseBinary(100, 3).nnz_per_column == 3
    assert gs.MaskedGaussian(100, 30).block_size == 5
    assert gs.FastJL(2**14, 8).density == 49 / 2**14
    assert create("hashed-fourier", 10, 4, bucket_size=None).real_output


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gs.SparseSign(0, 4), "n_features=0.*is 1"),
        (lambda: gs.SparseSign(2**40, 4), f"is {2**40 - 1}"),
        (lambda: gs.Gaussian(9, 2**24 + 1), f"is {2**24}"),
        (lambda: gs.Gaussian(9, 4, seed=-1), "seed=-1.*is 0"),
        (lambda: gs.Gaussian(9, 4, seed=2**64), f"is {2**64 - 1}"),
        (lambda: gs.SparseSign(9, 4, nnz_per_column=5), "nnz_per_column=5.*is 4"),
        (lambda: gs.SparseBinary(9, 4, p=0.5), "p=0.5.*is 1"),
        (lambda: gs.SparseBinary(9, 4, p=np.nan), "finite"),
        (lambda: gs.MaskedGaussian(9, 100, block_size=9), "9.*100.*is 10.*is 99"),
        (lambda: gs.MaskedGaussian(9, 4, weights="flat"), "gaussian, sign"),
        (lambda: gs.HashedHadamard(9, 4, bucket_size=0), "bucket_size=0.*is 1"),
        (lambda: gs.HashedHadamard(9, 2**24, bucket_size=9), "is 8"),
        (lambda: gs.HashedFourier(9, 5, real_output=True), "n_components=5.*is 6"),
        (lambda: gs.HashedFourier(2**31, 4), f"is {2**31 - 1}"),
        (lambda: gs.FastJL(8, 4, density=1.5), "density=1.5.*is 1"),
        (lambda: gs.FastJL(8, 4, density=0), "is 0.125"),
        (lambda: create("gaussian", 9, 4, p=2), "p does not apply to gaussian"),
        (lambda: create("gauss", 9, 4), "sparse-sign"),
    ],
)
def test_impossible_parameters(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    "options", [{"seed": None}, {"seed": 1.5}, {"seed": True}, {"flip_signs": "no"}]
)
def test_parameters_of_the_wrong_type(options):
    with pytest.raises(TypeError, match=next(iter(options))):
        gs.HashedHadamard(9, 4, **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: s.apply(np.zeros((2, 9))), ValueError, "9 features.*10; pass offset"),
        (lambda s: s.apply(np.zeros(9), offset=2), ValueError, "offset=2.*9.*10"),
        (lambda s: s.apply(np.zeros(9), offset=-1), ValueError, "offset=-1"),
        (lambda s: s.apply(np.zeros(())), ValueError, "at least one axis"),
        (lambda s: s.apply(np.array(["a"] * 10)), TypeError, "dtype"),
        (lambda s: s.apply(np.ma.masked_all(10)), ValueError, "masked"),
        (lambda s: s.apply(np.zeros(10), backend="gpu"), ValueError, "cuda"),
        (lambda s: s.adjoint(np.zeros(10)), ValueError, "10 columns.*4"),
        (lambda s: s.columns([10]), ValueError, "index 10"),
        (lambda s: s.columns([-1]), ValueError, "index -1"),
        (lambda s: s.columns([1.0]), TypeError, "integers"),
        (lambda s: s.update(np.zeros(4), [1, 2], [1.0]), ValueError, "deltas"),
        (lambda s: s.update(np.zeros(4, int), [1], [1.0]), TypeError, "floating"),
        (lambda s: s.update(np.zeros(4), [1], [1j]), TypeError, "complex"),
        (lambda s: s.update([0.0] * 4, [1], [1.0]), TypeError, "list"),
    ],
)
def test_bad_calls(call, error, message):
    with pytest.raises(error, match=message):
        call(gs.SparseSign(10, 4))


def test_what_cannot_fit_is_refused_at_once():
    sketch = gs.SparseSign(2**39, 2**20)
    for call in (sketch.to_dense, lambda: sketch.adjoint(np.zeros((4, 2**20)))):
        with pytest.raises(MemoryError, match=r"549755813888.*GiB"):
            call()


def test_cuda_without_cupy_is_an_error_and_no_fallback(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match=r"CuPy is not installed.*cuda1[23]"):
        gs.SparseSign(10, 4).apply(np.zeros(10), backend="cuda")
