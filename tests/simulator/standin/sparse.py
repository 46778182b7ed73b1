"""``cupyx.scipy.sparse``: compressed and coordinate matrices whose parts are device arrays."""

import numpy as np
import scipy.sparse

from .array import call, ndarray, upload


def issparse(x):
    return isinstance(x, _Sparse)


class _Sparse:
    ndim = 2
    __array_priority__ = 101
    _parts = ("data", "indices", "indptr")

    def __init__(self, arg1, shape=None, dtype=None, copy=False):
        if isinstance(arg1, tuple) and not isinstance(arg1[0], int):
            parts = (arg1[0], *arg1[1]) if len(arg1) == 2 else arg1
            if not all(isinstance(part, ndarray) for part in parts):
                raise ValueError("data and indices must be 1-D cupy arrays")
            data, *indices = (part.get() for part in parts)
            arg1 = (data, tuple(indices)) if len(arg1) == 2 else (data, *indices)
        elif isinstance(arg1, ndarray | _Sparse):
            arg1 = arg1.get()
        elif not (isinstance(arg1, tuple) or scipy.sparse.issparse(arg1)):
            raise ValueError("Unsupported initializer format")
        host = getattr(scipy.sparse, type(self).__name__)(arg1, shape=shape, dtype=dtype)
        if host.dtype.char not in "?fdFD":
            raise ValueError("Only bool, float32, float64, complex64 and complex128 are supported")
        self.shape = host.shape
        for name in self._parts:
            setattr(self, name, upload(getattr(host, name)))

    def _on_host(self, data, first, second):
        parts = (data, (first, second)) if self.format == "coo" else (data, first, second)
        return getattr(scipy.sparse, type(self).__name__)(parts, shape=self.shape)

    def _compute(self, function, *operands):
        parts = [getattr(self, name) for name in self._parts]

        def compute(parts, *operands):
            return function(self._on_host(*parts), *operands)

        return call(compute, (parts, *operands), {})

    def _convert(self, format_):
        if format_ == self.format:
            return self
        return CLASSES[type(self).__name__.replace(self.format, format_)](self)

    @property
    def dtype(self):
        return self.data.dtype

    @property
    def nnz(self):
        return self.data.size

    @property
    def T(self):
        host = self.get().T
        return CLASSES[type(host).__name__](host)

    def get(self, stream=None):
        return self._on_host(*(getattr(self, name).get(stream) for name in self._parts))

    def tocsr(self, copy=False):
        return self._convert("csr")

    def tocsc(self, copy=False):
        return self._convert("csc")

    def tocoo(self, copy=False):
        return self._convert("coo")

    def toarray(self, order=None, out=None):
        return self._compute(lambda matrix: matrix.toarray(order))

    def __matmul__(self, other):
        if issparse(other):
            return CLASSES["csr_matrix"](self.get() @ other.get())
        # cuSPARSE writes its products in Fortran order.
        return self._compute(lambda matrix, dense: np.asfortranarray(matrix @ dense), other)

    def __rmatmul__(self, other):
        return (self.T @ other.T).T

    def dot(self, other):
        return self @ other


CLASSES = {
    f"{format_}_{flavour}": type(f"{format_}_{flavour}", (_Sparse,), {"format": format_, **members})
    for format_, members in [("csr", {}), ("csc", {}), ("coo", {"_parts": ("data", "row", "col")})]
    for flavour in ("matrix", "array")
}
