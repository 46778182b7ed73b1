"""Compile kernels on first use, once for each set of dtypes."""

import hashlib
import os
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

from . import caching, halves, linking, notice, processor

F = TypeVar("F", bound=Callable[..., Any])
Pointer: TypeAlias = Any
Pointers: TypeAlias = Any
"""A named tuple whose arrays `vector.pointers` has turned into pointers."""
Lanes: TypeAlias = Any

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": linking.Pipeline,
}
try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None
if hasattr(CPUTargetOptions, "_nrt"):
    # Kernels allocate nothing, so they do without reference counts, which slow every call.
    _OPTIONS["_nrt"] = False

try:
    from numba.core.compiler_lock import global_compiler_lock as _lock
except ImportError:
    _lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child must not inherit the compiler locked by a thread that it does not have.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def inlined(function: F) -> F:
    """A function for use inside kernels."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def shared(function: F) -> F:
    """A function for use inside kernels that is too large to repeat at every call."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: F) -> F:
    """A function called from Python, free of the GIL.

    Its arguments are arrays, floats, 64-bit integers, None, and flat named tuples of those. Arrays
    are typed by dtype and rank alone, so a new layout never costs a new compilation. Kernels reach
    them through `pointer`, and take strides from `pitch`. Code that a function guards with
    ``if argument is not None`` is compiled only for the calls that need it.
    """
    variants: dict[tuple[Any, ...], Callable[..., Any]] = {}
    dispatchers = []  # Each owns the machine code of a variant.
    digest = caching.source_digest(Path(function.__code__.co_filename))

    def build(key: tuple[Any, ...], arguments: tuple[Any, ...]) -> None:
        signature = tuple(map(_numba_type, arguments))
        with _lock, notice.if_compiling():
            if key not in variants:
                dispatchers.append(_dispatcher(function, (digest, signature, processor.IDENTITY)))
                variants[key] = dispatchers[-1].compile(signature)

    def call(*arguments: Any) -> Any:
        kinds: list[Any] = []
        for argument in arguments:
            if type(argument) is np.ndarray:
                kinds.append(argument.dtype)
            elif isinstance(argument, tuple):
                for member in argument:
                    kinds.append(member.dtype if type(member) is np.ndarray else member is None)
            else:
                kinds.append(argument is None)
        if (key := tuple(kinds)) not in variants:
            build(key, arguments)
        return variants[key](*arguments)

    return cast(F, call)


def _dispatcher(function: Any, identity: tuple[Any, ...]) -> Any:
    # Numba caches by name. It misses changes to other source files, and two processes that
    # store different variants under one name at once can get each other's machine code.
    variant = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    suffix = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
    variant.__qualname__ = f"{function.__name__}_{suffix}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(variant)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**_OPTIONS)(variant)
    caching.speed_up(dispatcher)
    return dispatcher


def _numba_type(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        item = halves.BY_CHARACTER.get(argument.dtype.char) or numba.from_dtype(argument.dtype)
        return numba.types.Array(item, argument.ndim, "A", readonly=True)
    if argument is None:
        return numba.types.none
    if isinstance(argument, tuple):
        return numba.types.BaseTuple.from_types(list(map(_numba_type, argument)), type(argument))
    return numba.float64 if isinstance(argument, float) else numba.int64


@inlined
def pitch(array: Any) -> int:
    """Items from one row to the next."""
    return int(array.strides[0] // array.itemsize)
