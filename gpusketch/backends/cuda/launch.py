"""Compile kernels when they are first needed, and launch them with arguments that go by name."""

import functools
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array

from . import recording, sources
from .packing import packer
from .plans.device import Limits, forget_too

_DEFAULT_SHARED_BYTES = 48 << 10
_SHARE_OF_MEMORY = 8


def limits() -> Limits:
    """The limits of the current device."""
    return _limits(cupy.cuda.runtime.getDevice())


@functools.cache
def _limits(device: int) -> Limits:
    gpu = cupy.cuda.Device(device)
    return Limits(
        gpu.attributes["MultiProcessorCount"],
        gpu.attributes["MaxSharedMemoryPerBlockOptin"],
        gpu.mem_info[1] // _SHARE_OF_MEMORY,
    )


forget_too(_limits)


class Kernel:
    """A kernel on one device. Each argument is cast to the type that the source declares."""

    def __init__(self, function: Any, text: str, name: str, real: type) -> None:
        self._function, self._name = function, name
        packers = {p.name: packer(p.type, text, real) for p in sources.parameters(text)[name]}
        self._packers = {name: pack for name, (pack, _) in packers.items()}
        self._pointers = [pointers for _, pointers in packers.values()]
        self._has_opted_in = False

    def __call__(
        self, grid: int | tuple[int, ...], threads: int, /, shared_bytes: int = 0, **arguments: Any
    ) -> None:
        # `arguments` keeps alive the arrays whose addresses go into structs.
        if arguments.keys() != self._packers.keys():
            raise TypeError(
                f"{self._name} takes {', '.join(self._packers)}, not {', '.join(arguments)}"
            )
        if shared_bytes > _DEFAULT_SHARED_BYTES and not self._has_opted_in:
            # Always the same value, so that another thread cannot lower it under this launch.
            self._function.max_dynamic_shared_size_bytes = limits().shared_bytes
            self._has_opted_in = True
        packed = tuple([pack(arguments[name]) for name, pack in self._packers.items()])
        blocks = grid if isinstance(grid, tuple) else (grid,)
        self._function(blocks, (threads,), packed, shared_mem=shared_bytes)
        if made := recording.active():
            launch = recording.Launch(self._function, blocks, (threads,), shared_bytes, packed)
            made.add_launch(launch, self._pointers)


def kernel(file: str, name: str, like: Array | None = None, flags: tuple[str, ...] = ()) -> Kernel:
    """A kernel for the current device, in the variant that reads the dtype of ``like``."""
    code = "" if like is None else like.dtype.char
    return _kernel(cupy.cuda.runtime.getDevice(), file, name, code, flags)


@functools.cache
def _kernel(device: int, file: str, name: str, code: str, flags: tuple[str, ...]) -> Kernel:
    function = _module(device, file, sources.options(code, flags)).get_function(name)
    return Kernel(function, sources.source(file), name, np.float64 if code == "d" else np.float32)


@functools.cache
def _module(device: int, file: str, options: tuple[str, ...]) -> Any:
    return cupy.RawModule(code=sources.source(file), options=options)


class Matrix(NamedTuple):
    """A 2-D array with contiguous rows, as the struct of this name in common.cuh takes it."""

    data: Array
    pitch: int
    n_rows: int
    width: int
    is_aligned: bool


def matrix(X: Any, offset: int = 0) -> Matrix:
    """Describe the rows of a device array, which begin at column ``offset`` of a wider one."""
    (n_rows, width), size = X.shape, X.itemsize
    pitch = X.strides[0] // size if n_rows > 1 else 0
    is_aligned = not ((pitch | width | offset) & 3 or X.data.ptr % (16 if size > 2 else 8))
    return Matrix(X, pitch, n_rows, width, is_aligned)
