"""PyTorch tensors as NumPy or CuPy memory, and back."""

import functools
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from . import torch_memory
from .csr import Csr
from .dtypes import bfloat16, is_bfloat16, working_dtype
from .memory import device_of, is_on_device
from .operand import Operand
from .torch_watching import is_tensor, is_traced
from .types import Array, DType

_ONLY = "only apply, adjoint, apply_parts, fwht and gpusketch.torch"


def device_for(
    sources: Sequence[Operand], out: Any, target: Array | None
) -> AbstractContextManager[Any]:
    """`device_of` for a call that reads ``sources`` and writes ``target``, the view of ``out``."""
    if not is_on_device(sources[0].values):
        return device_of(None)
    if (out is None or is_tensor(out)) and all(s.restore is as_tensor for s in sources):
        return torch_memory.adopted(sources[0].values, is_shared=False)
    every = [source.values for source in sources] + ([] if target is None else [target])
    return device_of(next((a for a in every if torch_memory.owner_of(a) is not None), every[0]))


def unwrap_tensor(tensor: Any, name: str) -> Operand:
    torch = sys.modules["torch"]
    if is_traced():
        raise RuntimeError(
            f"{name} is being traced, and the trace would miss this call; {_ONLY} can be traced"
        )
    tensor = tensor.detach()
    if not (tensor.is_cpu or tensor.is_cuda):
        raise TypeError(f"{name} is on the device '{tensor.device}'; move it to cpu or cuda")
    if tensor.layout != torch.strided:
        parts = _compressed_rows(torch, tensor)
        values, indices, indptr = (unwrap_tensor(part, name) for part in parts)
        matrix = Csr(values.values, indices.values, indptr.values, tuple(tensor.shape))
        with device_of(matrix.data):
            return values._replace(array=matrix.validated())
    if tensor.numel() and not _has_memory(tensor):
        raise TypeError(
            f"{name} has no memory: its storage was freed, or it is fake or under a transform of "
            f"torch.func, where {_ONLY} work"
        )
    tensor = tensor.resolve_conj().resolve_neg()
    if tensor.is_cuda:
        array = torch_memory.view(tensor, numpy_dtype(tensor.dtype, name))
    elif tensor.dtype == torch.bfloat16:  # PyTorch hands it to NumPy only as its bits.
        array = tensor.view(torch.int16).numpy().view(bfloat16())
    else:
        array = tensor.numpy()
    return Operand(array, working_dtype(array.dtype, name), as_tensor)


def _has_memory(tensor: Any) -> bool:
    """Under ``functionalize``, ``numpy()`` raises no error, and gives uninitialised memory."""
    try:
        return bool(tensor.untyped_storage().data_ptr())
    except RuntimeError:
        return False


def as_tensor(array: Array) -> Any:
    torch = sys.modules["torch"]
    if is_on_device(array) and torch_memory.owner_of(array) is not None:
        return torch_memory.tensor_of(array, torch_dtype(array.dtype))
    if is_bfloat16(array.dtype):
        return as_tensor(array.view(np.int16)).view(torch.bfloat16)
    return torch.from_dlpack(array) if is_on_device(array) else torch.from_numpy(array)


def numpy_dtype(dtype: Any, name: str = "X") -> DType:
    """NumPy's name for one of PyTorch's dtypes."""
    try:
        return _numpy_dtype(str(dtype).removeprefix("torch."))
    except TypeError:
        raise TypeError(f"{name} has dtype {dtype}, which cannot be sketched") from None


@functools.cache
def _numpy_dtype(name: str) -> DType:
    return bfloat16() if name == "bfloat16" else np.dtype(name)


def torch_dtype(dtype: DType) -> Any:
    return getattr(sys.modules["torch"], dtype.name)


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
