"""Take in NumPy, CuPy, PyTorch and sparse arrays without copying, and hand results back."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpusketch import _checks
from gpusketch._csr import Csr, as_csr, is_sparse
from gpusketch._extras import require

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""
DType: TypeAlias = np.dtype[Any]

_DLPACK_CUDA_DEVICES = (2, 13)  # Device memory and managed memory.
_HOST = contextlib.nullcontext()
_WORKING: dict[DType, DType] = {
    np.dtype(code): np.dtype(working)
    for codes, working in [("?bBhHef", "f"), ("iIlLqQd", "d"), ("F", "F"), ("D", "D")]
    for code in codes
}
_REAL: dict[str, DType] = {
    "f": np.dtype("f"),
    "F": np.dtype("f"),
    "d": np.dtype("d"),
    "D": np.dtype("d"),
}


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


def working_dtype(dtype: DType, name: str = "X") -> DType:
    """The dtype in which data of this dtype is sketched."""
    working = _WORKING.get(dtype if dtype.isnative else dtype.newbyteorder("="))
    if working is not None:
        return working
    if dtype.name == "bfloat16":
        return np.dtype("f")
    raise TypeError(
        f"{name} has dtype {dtype}; it must hold booleans, integers, "
        "or real or complex floats of at most double precision"
    )


def real_dtype(working: DType) -> DType:
    return _REAL[working.char]


def complex_dtype(working: DType) -> DType:
    return np.dtype(working.char.upper())


def is_on_device(array: Any) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask.")


def namespace(array: Array) -> Any:
    """``numpy`` or ``cupy``, whichever owns the array."""
    return sys.modules["cupy"] if is_on_device(array) else np


def device_of(array: Array) -> contextlib.AbstractContextManager[Any]:
    """A context in which the array's GPU, if it has one, is current."""
    return array.device if is_on_device(array) else _HOST


def to_host(array: Array) -> Array:
    return move(array, np)


def move(array: Array, xp: Any) -> Array:
    """The array in the memory of ``xp``; itself if it is already there."""
    if is_on_device(array):
        if xp is not np:
            return array
        with array.device:
            return array.get()
    if xp is np:
        return array
    # Always a private copy: CuPy reads pinned memory after the call has returned.
    return xp.asarray(np.array(array, array.dtype.newbyteorder("="), order="C"))


def allocate(xp: Any, shape: tuple[int, ...], dtype: DType, what: str = "the result") -> Array:
    if xp is np:
        n_bytes = dtype.itemsize
        for extent in shape:
            n_bytes *= extent
        if n_bytes > 1 << 28:
            _checks.fits_in_memory(f"{what}, of shape {shape} and dtype {dtype},", n_bytes)
    return xp.empty(shape, dtype)
