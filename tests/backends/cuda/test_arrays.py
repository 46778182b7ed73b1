"""Which arrays the kernels read as they are, and the steps from CSR to dense rows."""

import numpy as np
import pytest


def test_only_contiguous_rows_of_floats_are_read_directly(rig):
    X, reads_directly = rig.rows(4, 6), rig.backend.reads_directly
    assert all(map(reads_directly, [X, X[::-2, 1:], X[:, ::6], X.astype("e"), X.astype("d")]))
    for other in X.T, X[:, ::2], X[:, ::-1], X.astype("i4"):
        assert not reads_directly(other)
        staged = rig.backend.stage(other, np.dtype("d"))
        assert reads_directly(staged)
        np.testing.assert_array_equal(staged.get(), other.get())


@pytest.mark.parametrize(("dtype", "index"), [("f", "i4"), ("d", "i8")])
def test_csr_to_rows_adds_repeats(rig, dtype, index):
    X = rig.csr([0, 70, 1, 32, 33, 0, 2, 5, 9], 11, dtype, index)
    rig.check("csr_to_rows", X, shape=X.shape, dtype=dtype)


@pytest.mark.parametrize(("m", "dtype", "index"), [(132, "f", "i4"), (5, "d", "i8")])
def test_csr_accumulate(rig, m, dtype, index):
    X = rig.csr([0, 70, 1, 33], 50, dtype, index)
    rig.check("csr_accumulate", X, 10, rig.rows(25, m, dtype), shape=(4, m), dtype=dtype)
