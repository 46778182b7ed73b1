"""The types of arrays, and of the libraries that own them."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

DType: TypeAlias = np.dtype[Any]
Array: TypeAlias = np.ndarray[Any, DType]
"""A NumPy or a CuPy array. CuPy ships no types, and mirrors NumPy's interface."""


class Namespace(Protocol):
    """``numpy`` or ``cupy``: functions that give arrays."""

    ndarray: type[Array]
    linalg: Any

    def __getattr__(self, name: str) -> Callable[..., Array]: ...
