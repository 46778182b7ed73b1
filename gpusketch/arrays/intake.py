"""Take in NumPy, CuPy, PyTorch and sparse arrays without copying, and hand results back."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusketch._extras import require

from .csr import Csr, as_csr, is_sparse
from .dtypes import working_dtype
from .memory import device_of, is_on_device
from .types import Array, DType

_DLPACK_CUDA_DEVICES = (2, 13)  # Device memory and managed memory.


def _unchanged(result: Array) -> Array:
    return result


class Operand(NamedTuple):
    """A caller's array, seen as NumPy or CuPy memory."""

    array: Array | Csr
    dtype: DType
    """The dtype to compute in."""
    restore: Callable[[Array], Any] = _unchanged
    """Turns a result into the caller's kind of array."""
    is_bfloat16: bool = False
    """The array holds bfloat16 bit patterns as uint16."""

    @property
    def values(self) -> Array:
        """The dense array, or the nonzeros of a sparse one."""
        return self.array.data if isinstance(self.array, Csr) else self.array

    def decode(self, block: Array) -> Array:
        """A block of ``values`` as numbers."""
        if self.is_bfloat16:
            return (block.astype(np.uint32, order="C") << 16).view(np.float32)
        return block

    def widened(self) -> Array:
        """The whole dense array in the working dtype; a copy unless it already has it."""
        if isinstance(self.array, Csr):
            raise TypeError("a dense array is needed here, not a sparse one")
        with device_of(self.array):
            return self.decode(self.array).astype(self.dtype, copy=False)


def unwrap(data: Any, name: str = "X") -> Operand:
    """View any supported array as an `Operand`."""
    if type(data) is np.ndarray or is_on_device(data):
        if data.dtype.kind == "V" and data.dtype.name == "bfloat16":
            return Operand(data.view(np.uint16), np.dtype("f"), is_bfloat16=True)
        return Operand(data, working_dtype(data.dtype, name))
    if is_sparse(data):
        with device_of(getattr(data, "data", None)):
            working = working_dtype(data.dtype, name)
            return Operand(as_csr(data, working), working)
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(data, torch.Tensor):
        return _unwrap_tensor(torch, data, name)
    if hasattr(data, "__dlpack_device__") and data.__dlpack_device__()[0] in _DLPACK_CUDA_DEVICES:
        return unwrap(require("cupy").from_dlpack(data), name)
    if hasattr(data, "mask") and np.ma.is_masked(data):
        raise ValueError(f"{name} has masked entries; fill them first with {name}.filled(0)")
    return unwrap(np.asarray(data), name)


def _unwrap_tensor(torch: Any, tensor: Any, name: str) -> Operand:
    tensor = tensor.detach()
    if tensor.device.type not in ("cpu", "cuda"):
        raise TypeError(f"{name} is on the device '{tensor.device}'; move it to cpu or cuda")
    restore = torch.from_dlpack if tensor.is_cuda else torch.from_numpy
    if tensor.layout != torch.strided:
        parts = _compressed_rows(torch, tensor)
        values, indices, indptr = (_unwrap_tensor(torch, part, name) for part in parts)
        matrix = Csr(values.values, indices.values, indptr.values, tuple(tensor.shape))
        with device_of(matrix.data):
            return values._replace(array=matrix.validated())
    tensor = tensor.resolve_conj().resolve_neg()
    is_bfloat16 = tensor.dtype == torch.bfloat16
    if is_bfloat16:
        tensor = tensor.view(torch.int16)
    array = require("cupy").from_dlpack(tensor) if tensor.is_cuda else tensor.numpy()
    if is_bfloat16:
        array = array.view(np.uint16)
    return Operand(array, working_dtype(array.dtype, name), restore, is_bfloat16)


def _compressed_rows(torch: Any, tensor: Any) -> tuple[Any, Any, Any]:
    """The values, column indices and row offsets of a sparse tensor of any layout."""
    if tensor.ndim not in (1, 2):
        raise ValueError(f"sparse input must have 1 or 2 dimensions, not {tensor.ndim}")
    if tensor.layout == torch.sparse_csr:
        return tensor.values(), tensor.col_indices(), tensor.crow_indices()
    tensor = tensor.to_sparse_coo().coalesce()
    values, places = tensor.values(), tensor.indices()
    if tensor.dense_dim():  # Whole rows are stored, as in the gradient of an embedding.
        entry, *inner = values.nonzero().T
        values, places = values[(entry, *inner)], torch.stack([*places[:, entry], *inner])
    n_rows = len(tensor) if tensor.ndim == 2 else 1
    rows = places[0] if tensor.ndim == 2 else torch.zeros_like(places[0])
    starts = torch.arange(n_rows + 1, device=tensor.device)
    return values, places[-1], torch.searchsorted(rows.contiguous(), starts)


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask.")
