"""Internal: taking in NumPy, CuPy, PyTorch, JAX and sparse arrays."""

from .csr import Csr, as_csr, is_sparse
from .dtypes import bfloat16, complex_dtype, is_bfloat16, real_dtype, result_dtype, working_dtype
from .intake import is_dask, unwrap
from .memory import (
    NUMPY,
    address,
    allocate,
    device_of,
    is_on_device,
    move,
    namespace,
    to_host,
    wait_for,
)
from .operand import Operand
from .tensors import device_for
from .torch_watching import carries_gradient, is_tensor, is_watched, note_write, warn_of_gradient
from .types import Array, DType, Namespace
