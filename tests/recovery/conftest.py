import pytest
import scipy.sparse

from gpusketch.recovery import sources


@pytest.fixture
def matrix_free(monkeypatch):
    """Treats every sketch and sparse matrix as too large to build; converts a dense matrix."""
    monkeypatch.setattr(sources, "MAX_BUILT_ENTRIES", 0)
    return scipy.sparse.csr_array


@pytest.fixture(params=["factored", "matrix-free"])
def either_path(request):
    """Converts a dense matrix to a form that takes each path in turn."""
    return (lambda A: A) if request.param == "factored" else request.getfixturevalue("matrix_free")
