"""A caller's array, as the rest of the package sees it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .csr import Csr
from .memory import device_of
from .types import Array, DType


def _unchanged(result: Array) -> Array:
    return result


class Operand(NamedTuple):
    """A caller's array, seen as NumPy or CuPy memory."""

    array: Array | Csr
    dtype: DType
    """The dtype to compute in."""
    restore: Callable[[Array], Any] = _unchanged
    """Turns a result into the caller's kind of array."""
    is_transposed: bool = False
    """``array`` is the transpose of the caller's sparse matrix."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the caller knows."""
        shape: tuple[int, ...] = self.array.shape
        return shape[::-1] if self.is_transposed else shape

    @property
    def values(self) -> Array:
        """The dense array, or the nonzeros of a sparse one."""
        return self.array.data if isinstance(self.array, Csr) else self.array

    def widened(self) -> Array:
        """The whole dense array in the working dtype; a copy unless it already has it."""
        if isinstance(self.array, Csr):
            raise TypeError("a dense array is needed here, not a sparse one")
        with device_of(self.array):
            return self.array.astype(self.dtype, copy=False)
