"""Compile kernels on first use, once for each set of dtypes, and cache them on disk."""

import contextlib
import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])
Pointer: TypeAlias = Any
Lanes: TypeAlias = Any

# Kernels allocate nothing, so they do without reference counts, which slow every call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def _source_digest() -> str:
    folder = Path(__file__).parent
    sources = [*sorted(folder.glob("*.py")), folder.parent / "specs.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


_SOURCE_DIGEST = _source_digest()

if hasattr(os, "register_at_fork"):
    # A child must not inherit the compiler locked by a thread that it does not have.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


class _DiskCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, made quick to start and tolerant of a full disk or a damaged file."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, and scipy.linalg, which a hit never needs.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def inlined(function: F) -> F:
    """A function for use inside kernels."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def shared(function: F) -> F:
    """A function for use inside kernels that is too large to repeat at every call."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: F) -> F:
    """A function called from Python with arrays, floats and 64-bit integers, free of the GIL.

    Arrays are typed by dtype and rank alone, so a new layout never costs a new compilation.
    Kernels reach them through `pointer`, and take strides from `pitch`.
    """
    variants: dict[tuple[Any, ...], Callable[..., Any]] = {}
    dispatcher = numba.njit(**_OPTIONS)(function)

    def build(arguments: tuple[Any, ...]) -> Any:
        signature = tuple(map(_numba_type, arguments))
        # Numba caches by name. It misses changes to other source files, and two processes that
        # store different variants under one name at once can get each other's machine code.
        processor = dispatcher.targetctx.codegen().magic_tuple()
        variant = hashlib.sha256(repr((_SOURCE_DIGEST, signature, processor)).encode())
        with global_compiler_lock:
            function.__qualname__ = f"{function.__name__}_{variant.hexdigest()[:16]}"
            with contextlib.suppress(RuntimeError):  # No folder is writable.
                dispatcher._cache = _DiskCache(function)
            return dispatcher.compile(signature)

    def call(*arguments: Any) -> Any:
        key = tuple([a.dtype for a in arguments if type(a) is np.ndarray])
        if key not in variants:
            variants[key] = build(arguments)
        return variants[key](*arguments)

    return cast(F, call)


def _numba_type(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return numba.types.Array(
            numba.from_dtype(argument.dtype), argument.ndim, "A", readonly=True
        )
    return numba.float64 if isinstance(argument, float) else numba.int64


@inlined
def pitch(array: Any) -> int:
    """Items from one row to the next."""
    return int(array.strides[0] // array.itemsize)
