"""`apply`, `adjoint`, `apply_parts` and `fwht` for tensors that PyTorch is watching.

Each checks its arguments in Python that the compiler can read, and calls a registered operator.
This module imports PyTorch, so it is imported only once such a tensor arrives.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpusketch import _checks, arrays
from gpusketch.arrays import Array
from gpusketch.arrays.tensors import torch_dtype
from gpusketch.backends import NAMES
from gpusketch.operators import driver, parts, walsh
from gpusketch.operators.core import SketchCore
from gpusketch.operators.results import deliver
from gpusketch.operators.torch_library import constant, define, describe, described, empty_result

Wanted = torch.dtype | None


def apply(
    sketch: SketchCore, X: Tensor, axis: int, offset: int | None, dtype: Any, backend: str, out: Any
) -> Any:
    along = driver.checked_axis("X", tuple(X.shape), axis)
    first = sketch._check_features(tuple(X.shape), offset, along)
    arguments = describe(sketch), along - X.ndim, first, *_options(dtype, backend)
    return _delivered(_apply(X, *arguments), out)


def adjoint(sketch: SketchCore, Y: Tensor, axis: int, dtype: Any, backend: str, out: Any) -> Any:
    along = sketch._check_components("Y", tuple(Y.shape), axis)
    return _delivered(_adjoint(Y, describe(sketch), along - Y.ndim, *_options(dtype, backend)), out)


def apply_parts(sketch: SketchCore, given: Any, dtype: Any, backend: str, out: Any) -> Any:
    names, values = zip(*parts.named(given), strict=True)
    tensors = [part if isinstance(part, Tensor) else _as_tensor(part) for part in values]
    shapes = [(name, tuple(part.shape)) for name, part in zip(names, tensors, strict=True)]
    parts.check_shapes(shapes, sketch.n_features)
    for name, part in zip(names, tensors, strict=True):
        if part.device != tensors[0].device:  # One meta part would select the kernel for shapes.
            raise ValueError(f"{name} is on {part.device} but {names[0]} is on {tensors[0].device}")
    return _delivered(_apply_parts(tensors, describe(sketch), *_options(dtype, backend)), out)


def _as_tensor(part: Any) -> Tensor:
    """Where the part lies, and at the precision that it has beside unwatched tensors."""
    if arrays.is_on_device(part):
        return torch.utils.dlpack.from_dlpack(part)
    return torch.from_numpy(np.array(part, order="C"))


def fwht(X: Tensor, axis: int, normalize: bool, dtype: Any, backend: str, out: Any) -> Any:
    along = walsh.checked_axis(tuple(X.shape), axis)
    return _delivered(_fwht(X, along - X.ndim, normalize, *_options(dtype, backend)), out)


def _options(dtype: Any, backend: str) -> tuple[Wanted, str]:
    return None if dtype is None else _named(dtype), _checks.choice("backend", backend, NAMES)


@constant
def _named(dtype: Any) -> Any:
    return torch_dtype(arrays.result_dtype(np.dtype("f"), dtype))


def _delivered(result: Tensor, out: Any) -> Any:
    """``copy_`` would broadcast, convert and move the result in silence, so ``out`` is checked."""
    if out is None:
        return result
    if not isinstance(out, Tensor) or out.layout != torch.strided:
        return _stored(arrays.unwrap(result), out)
    if out.requires_grad and torch.is_grad_enabled():
        raise ValueError("out requires a gradient, so write to it under torch.no_grad()")
    if out.device != result.device:
        raise ValueError(f"out is on {out.device} but the input is on {result.device}")
    if out.shape != result.shape:
        raise ValueError(
            f"out has shape {tuple(out.shape)} but the result has shape {tuple(result.shape)}"
        )
    if out.dtype != result.dtype:
        raise TypeError(
            f"out has dtype {out.dtype} but the result has dtype {result.dtype}; dtype= sets that"
        )
    return out.copy_(result)


def _stored(result: arrays.Operand, out: Any) -> Any:
    def fill(target: Array) -> None:
        target[...] = result.values

    return deliver(fill, [result], result.shape, result.values.dtype, out)


def empty_product(X: Tensor, sketch: str, axis: int, is_adjoint: bool, dtype: Wanted) -> Tensor:
    matrix, shape = described(sketch), list(X.shape)
    shape[axis] = matrix.n_features if is_adjoint else matrix.n_components
    return empty_result([X], shape, matrix._is_complex, dtype)


def _run_parts(tensors: list[Tensor], sketch: str, dtype: Wanted, backend: str) -> Any:
    matrix = described(sketch)
    return parts.run(matrix._forward, tensors, matrix.n_features, backend, None, dtype)


def _fake_parts(tensors: list[Tensor], sketch: str, dtype: Wanted, backend: str) -> Tensor:
    matrix = described(sketch)
    shape = [tensors[0].shape[0], matrix.n_components]
    return empty_result(tensors, shape, matrix._is_complex, dtype)


def _batched_parts(info: Any, in_dims: Any, tensors: list[Tensor], *arguments: Any) -> Any:
    stacks = [
        part.expand(info.batch_size, *part.shape) if axis is None else part.movedim(axis, 0)
        for part, axis in zip(tensors, in_dims[0], strict=True)
    ]
    result = _apply_parts([stack.flatten(0, 1) for stack in stacks], *arguments)
    return result.unflatten(0, stacks[0].shape[:2]), 0


_OPTIONS = "ScalarType? dtype, str backend"
_apply = define(
    f"apply(Tensor X, str sketch, int axis, SymInt offset, {_OPTIONS}) -> Tensor",
    lambda X, sketch, axis, offset, dtype, backend: described(sketch)._run_apply(
        X, axis, offset, backend, dtype=dtype
    ),
    lambda X, sketch, axis, offset, dtype, backend: empty_product(X, sketch, axis, False, dtype),
    instead="SketchLayer",
)
_adjoint = define(
    f"adjoint(Tensor Y, str sketch, int axis, {_OPTIONS}) -> Tensor",
    lambda Y, sketch, axis, dtype, backend: described(sketch)._run_adjoint(
        Y, axis, backend, dtype=dtype
    ),
    lambda Y, sketch, axis, dtype, backend: empty_product(Y, sketch, axis, True, dtype),
    instead="SketchLayer(sketch).adjoint",
)
_apply_parts = define(
    f"apply_parts(Tensor[] parts, str sketch, {_OPTIONS}) -> Tensor",
    _run_parts,
    _fake_parts,
    instead="SketchLayer on the joined parts",
    batched=_batched_parts,
)
_fwht = define(
    f"fwht(Tensor X, int axis, bool normalize, {_OPTIONS}) -> Tensor",
    lambda X, axis, normalize, dtype, backend: walsh.run(
        X, axis, None if normalize else 1.0, backend, dtype=dtype
    ),
    lambda X, axis, normalize, dtype, backend: empty_result([X], list(X.shape), False, dtype),
    instead="hadamard_transform",
)
