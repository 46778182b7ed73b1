"""Compile kernels when they are first needed, and launch them with checked arguments."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array

from . import sources

WARP = 32
THREADS = 256
"""The size of a block, for kernels that have no reason to choose."""
_DEFAULT_SHARED_BYTES = 48 << 10
_NULL = np.uintp(0)  # CuPy 13 turns None into a wild pointer.


class Limits(NamedTuple):
    multiprocessors: int
    shared_bytes: int
    """The most that a block may ask for."""


def limits() -> Limits:
    """The limits of the current device."""
    return _limits(cupy.cuda.runtime.getDevice())


@functools.cache
def _limits(device: int) -> Limits:
    attributes = cupy.cuda.Device(device).attributes
    return Limits(attributes["MultiProcessorCount"], attributes["MaxSharedMemoryPerBlockOptin"])


def _struct(**fields: str) -> Callable[[Any], Array]:
    """Pack these fields of a named tuple as the C++ struct of the same name lays them out."""
    dtype = np.dtype(list(fields.items()), align=True)
    return lambda value: np.array([tuple(int(getattr(value, name)) for name in fields)], dtype)


_PACKERS: dict[str, Callable[[Any], Any]] = {
    "*": lambda array: _NULL if array is None or array.size == 0 else array,
    "bool": np.bool_,
    "int": np.int32,
    "u32": np.uint32,
    "i64": np.int64,
    "u64": np.uint64,
    "Layout": _struct(
        threads="i4", tile_width="i4", n_components="i4", n_groups="i4", n_sharers="i4"
    ),
    "SparseSpec": _struct(seed="u8", n_components="i4", nnz="i4", weights="i4"),
    "HashSpec": _struct(
        seed="u8", length="i8", n_buckets="i4", bucket_size="i4", sampling="i4", weights="i4"
    ),
}


class Kernel:
    """A kernel on one device. CuPy checks no argument, so each is cast to its declared type."""

    def __init__(self, function: Any, types: list[str], real: type) -> None:
        self._function = function
        self._packers = [real if name == "Real" else _PACKERS[name] for name in types]
        self._has_opted_in = False

    def __call__(
        self, grid: int | tuple[int, int], threads: int, *arguments: Any, shared_bytes: int = 0
    ) -> None:
        if shared_bytes > _DEFAULT_SHARED_BYTES and not self._has_opted_in:
            # Always the same value, so that another thread cannot lower it under this launch.
            self._function.max_dynamic_shared_size_bytes = limits().shared_bytes
            self._has_opted_in = True
        packed = tuple(pack(value) for pack, value in zip(self._packers, arguments, strict=True))
        blocks = grid if isinstance(grid, tuple) else (grid,)
        self._function(blocks, (threads,), packed, shared_mem=shared_bytes)


def kernel(file: str, name: str, like: Array = None, flags: tuple[str, ...] = ()) -> Kernel:
    """A kernel for the current device, in the variant that reads the dtype of ``like``."""
    code = "" if like is None else like.dtype.char
    return _kernel(cupy.cuda.runtime.getDevice(), file, name, code, flags)


@functools.cache
def _kernel(device: int, file: str, name: str, code: str, flags: tuple[str, ...]) -> Kernel:
    function = _module(device, file, sources.options(code, flags)).get_function(name)
    real = np.float64 if code == "d" else np.float32
    return Kernel(function, sources.parameter_types(file)[name], real)


@functools.cache
def _module(device: int, file: str, options: tuple[str, ...]) -> Any:
    return cupy.RawModule(code=sources.source(file), options=options)


def pitch(X: Array) -> int:
    """Elements from one row to the next."""
    return int(X.strides[0] // X.itemsize) if len(X) > 1 else 0


def has_quads(X: Array, offset: int = 0) -> bool:
    """Whether the rows, which begin at column ``offset``, are made of whole, aligned quads."""
    is_aligned = X.data.ptr % min(16, 4 * X.itemsize) == 0
    return bool(is_aligned and (pitch(X) | X.shape[1] | offset) % 4 == 0)


def ceil_div(count: int, size: int) -> int:
    return -(-count // size)


def power_of_two(at_least: int, low: int = 1, high: int = 1 << 62) -> int:
    """The smallest power of two that reaches ``at_least``, held between ``low`` and ``high``."""
    return max(low, min(high, 1 << max(0, at_least - 1).bit_length()))
