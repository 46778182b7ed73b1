"""Take in any supported array without copying it."""

import sys
import weakref
from typing import Any

import numpy as np

from gpusketch._extras import require

from . import capture
from .csr import as_csr, is_sparse
from .dtypes import working_dtype
from .memory import device_of, is_on_device
from .operand import Operand
from .tensors import unwrap_tensor
from .torch_watching import is_tensor

_DLPACK_CUDA_DEVICES = (2, 13)  # Device memory and managed memory.


def unwrap(data: Any, name: str = "X", axis: int = -1) -> Operand:
    """View any supported array as an `Operand`, which is to be read along ``axis``."""
    if type(data) is np.ndarray or is_on_device(data):
        return Operand(data, working_dtype(data.dtype, name))
    if is_sparse(data):
        # Compressed columns are the compressed rows of the transpose.
        is_transposed = data.format == "csc" and axis in (0, -2)
        with device_of(getattr(data, "data", None)):
            working = working_dtype(data.dtype, name)
            matrix = as_csr(data, working, transpose=is_transposed)
            return Operand(matrix, working, is_transposed=is_transposed)
    if is_tensor(data):
        return unwrap_tensor(data, name)
    if hasattr(data, "__dlpack_device__") and data.__dlpack_device__()[0] in _DLPACK_CUDA_DEVICES:
        return unwrap(_borrowed(data), name)
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series):
        return unwrap(_numbers_of(data, name), name)
    if hasattr(data, "mask") and np.ma.is_masked(data):
        raise ValueError(f"{name} has masked entries; fill them first with {name}.filled(0)")
    return unwrap(np.asarray(data), name)


def _borrowed(data: Any) -> Any:
    """Another library's device array, whose memory it gets back only when our kernels are done.

    JAX knows nothing of our stream, and reuses the memory of a temporary as soon as it is let go.
    """
    cupy = require("cupy")
    array = cupy.from_dlpack(data)
    with array.device:
        if capture.is_capturing():
            capture.keep_with_graph(array)
        else:
            stream = cupy.cuda.get_current_stream()
            weakref.finalize(array, lambda memory: stream.synchronize(), array.data).atexit = False
    return array


def _numbers_of(table: Any, name: str) -> Any:
    """pandas gives objects where booleans meet numbers, and for nullable columns."""
    columns = list(table.dtypes.items()) if table.ndim == 2 else [(table.name, table.dtype)]
    dtypes = {dtype for _, dtype in columns}
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in dtypes):
        return np.asarray(table)
    stored = []
    for label, dtype in columns:
        if hasattr(dtype, "categories"):
            dtype = dtype.categories.dtype
        dtype = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
        if not isinstance(dtype, np.dtype) or dtype.kind not in "biufc":
            raise TypeError(f"{name} has the column {label!r} of dtype {dtype}, not of numbers")
        stored.append(dtype)
    return table.astype(working_dtype(np.result_type(*set(stored)), name)).to_numpy()


def is_dask(data: object) -> bool:
    return type(data).__module__.startswith("dask.")
