"""Which path a shape takes."""

import pytest

import gpusketch as gs
from gpusketch.backends.cpu import plans


@pytest.mark.parametrize(
    ("sketch", "n_rows", "operation", "expected"),
    [
        (gs.SparseSign(1000, 64), 1, "apply", "tiny"),
        (gs.SparseSign(2**24, 8192), 1, "apply", "rows"),
        (gs.SparseSign(16384, 1024), 32, "apply", "groups"),
        (gs.SparseSign(16384, 1024), 4096, "apply", "lists"),
        (gs.SparseSign(16384, 1024), 4096, "adjoint", "groups"),
        (gs.SparseSign(2**18, 2048, nnz_per_column=1), 512, "tall", "columns"),
        (gs.SparseSign(2**22, 2048), 128, "tall", "lists"),
        (gs.SparseSign(2**22, 2048), 64, "tall", "columns"),
        (gs.SparseSign(2**22, 2048), 128, "apply", "groups"),
        (gs.SparseSign(16384, 1024), 4096, "csr", "csr"),
        (gs.SparseSign(16384, 96, nnz_per_column=32), 128, "apply", "tiles"),
        (gs.SparseSign(16384, 96, nnz_per_column=32), 127, "apply", "lists"),
        (gs.HashedHadamard(1000, 64), 1, "apply", "tiny"),
        (gs.HashedHadamard(16384, 1024), 3, "apply", "rows"),
        (gs.HashedHadamard(16384, 1024), 4096, "apply", "lanes"),
        (gs.HashedHadamard(2**18, 2048), 512, "tall", "lanes"),
        (gs.HashedHadamard(2**24, 8192), 8, "apply", "chunks"),
    ],
)
def test_the_path_of_a_shape(sketch, n_rows, operation, expected):
    assert plans.path(sketch._spec, n_rows, sketch.n_features, "float32", operation) == expected
