import pytest

import gpusketch as gs

torch = pytest.importorskip("torch")

SKETCH = gs.SparseSign(24, 10, seed=1)
A = torch.from_numpy(SKETCH.to_dense())


def normal(*shape, dtype=torch.float64):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


def product(sketch, X):
    """In double precision, by the dense matrix."""
    A = torch.from_numpy(sketch.to_dense())
    dtype = torch.complex128 if A.is_complex() or X.is_complex() else torch.float64
    return X.to(dtype) @ A.to(dtype).T


def assert_is_product(Y, sketch, X):
    expected = product(sketch, X)
    assert type(Y) is torch.Tensor
    tolerance = 30 * torch.finfo(Y.dtype).eps * float(expected.abs().max())
    torch.testing.assert_close(Y.to(expected.dtype), expected, rtol=0, atol=tolerance)
