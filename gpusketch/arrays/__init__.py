"""Internal: taking in NumPy, CuPy, PyTorch, JAX and sparse arrays."""

from .csr import Csr, as_csr, is_sparse
from .dtypes import complex_dtype, real_dtype, working_dtype
from .intake import Operand, is_dask, unwrap
from .memory import NUMPY, address, allocate, device_of, is_on_device, move, namespace, to_host
from .types import Array, DType, Namespace
