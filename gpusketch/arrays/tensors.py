"""PyTorch tensors as NumPy or CuPy memory, and back."""

import sys
from typing import Any

import numpy as np

from gpusketch._extras import require

from .csr import Csr
from .dtypes import bfloat16, is_bfloat16, working_dtype
from .memory import device_of, is_on_device
from .operand import Operand
from .types import Array


def is_tensor(data: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(data, torch.Tensor)


def unwrap_tensor(tensor: Any, name: str) -> Operand:
    torch, tensor = sys.modules["torch"], tensor.detach()
    if tensor.device.type not in ("cpu", "cuda"):
        raise TypeError(f"{name} is on the device '{tensor.device}'; move it to cpu or cuda")
    if tensor.layout != torch.strided:
        parts = _compressed_rows(torch, tensor)
        values, indices, indptr = (unwrap_tensor(part, name) for part in parts)
        matrix = Csr(values.values, indices.values, indptr.values, tuple(tensor.shape))
        with device_of(matrix.data):
            return values._replace(array=matrix.validated())
    tensor = tensor.resolve_conj().resolve_neg()
    # PyTorch hands bfloat16 to NumPy only as its bits.
    bits = tensor.view(torch.int16) if tensor.dtype == torch.bfloat16 else tensor
    array = require("cupy").from_dlpack(bits) if tensor.is_cuda else bits.numpy()
    if bits is not tensor:
        array = array.view(bfloat16())
    return Operand(array, working_dtype(array.dtype, name), as_tensor)


def as_tensor(array: Array) -> Any:
    torch = sys.modules["torch"]
    if is_bfloat16(array.dtype):
        return as_tensor(array.view(np.int16)).view(torch.bfloat16)
    return torch.from_dlpack(array) if is_on_device(array) else torch.from_numpy(array)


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
