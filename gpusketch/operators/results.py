"""Where a result goes: into a new array of the caller's kind, or into ``out=``."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import Array, Csr, DType, Operand


def deliver(
    fill: Callable[[Array], None],
    sources: Sequence[Operand],
    shape: tuple[int, ...],
    dtype: DType,
    out: Any,
    works_in_place: bool = False,
) -> Any:
    """Have ``fill`` write the result, into memory that is safe to write while it reads."""
    first = sources[0]
    target = None if out is None else _checked_out(out, shape, dtype, first.values)
    with arrays.device_for(sources, out, target):
        if target is not None and not any(_clashes(target, s, works_in_place) for s in sources):
            result = target
        else:
            result = arrays.allocate(arrays.namespace(first.values), shape, dtype)
        arrays.note_write(out)
        if result.size:
            with np.errstate(invalid="ignore", over="ignore"):  # No back end warns of NaN.
                fill(result)
        if target is None:
            return first.restore(result)
        if result is not target:
            target[...] = result
        return out


def _checked_out(out: Any, shape: tuple[int, ...], dtype: DType, source: Array) -> Array:
    if (
        out is source
        and type(out) is np.ndarray
        and (out.shape, out.dtype) == (shape, dtype)
        and out.flags.carray
    ):
        return out
    array = writable_view(out, "out")
    if arrays.carries_gradient(out):
        raise ValueError("out has a forward-mode tangent, which would no longer match its values")
    if arrays.namespace(array) is not arrays.namespace(source) or array.device != source.device:
        raise ValueError(f"out is on {array.device} but the input is on {source.device}")
    if array.shape != shape:
        raise ValueError(f"out has shape {array.shape} but the result has shape {shape}")
    if array.dtype.newbyteorder("=") != dtype:
        is_float = array.dtype.kind in ("c" if dtype.kind == "c" else "fcV")
        hint = f"; pass dtype='{array.dtype.name}' to store it in that" if is_float else ""
        raise TypeError(f"out has dtype {array.dtype} but the result has dtype {dtype}{hint}")
    return array


def writable_view(data: Any, name: str) -> Array:
    """The memory of an array that is to be written in place."""
    if not hasattr(data, "__dlpack__"):
        raise TypeError(f"{name} must be a dense array, not {type(data).__name__}")
    if type(data).__module__.startswith("jax"):
        raise TypeError(f"{name} is a JAX array, which is immutable, so cannot be written")
    if hasattr(data, "is_conj") and (data.is_conj() or data.is_neg()):
        raise ValueError(f"{name} is a lazily conjugated or negated tensor, so cannot be written")
    if getattr(data, "requires_grad", False) and sys.modules["torch"].is_grad_enabled():
        raise ValueError(f"{name} requires a gradient, so write to it under torch.no_grad()")
    array = arrays.unwrap(data, name).array
    if isinstance(array, Csr):
        raise TypeError(f"{name} must be a dense array, not a sparse one")
    if isinstance(array, np.ndarray) and not array.flags.writeable:
        raise ValueError(f"{name} is read-only")
    if array.size and any(
        n > 1 and step == 0 for n, step in zip(array.shape, array.strides, strict=True)
    ):
        raise ValueError(f"{name} is a broadcast view, whose entries share memory")
    return array


def _clashes(target: Array, source: Operand, works_in_place: bool) -> bool:
    values = source.values
    if works_in_place and (target is values or _layout(target) == _layout(values)):
        return False
    return bool(arrays.namespace(target).may_share_memory(target, values))


def _layout(array: Array) -> tuple[Any, ...]:
    return arrays.address(array), array.shape, array.strides, array.dtype
