"""Register a linear map with PyTorch's dispatcher, so that every transform of PyTorch knows it.

The autograd rule works on one level of ``torch.func`` at a time, as those of PyTorch's own
operators do. That takes private names, all of them here. The public ways each lose something:
``custom_op`` fails under ``grad`` and gives zeros under ``jvp``, and an ``autograd.Function`` with
a ``jvp`` can be neither compiled nor functionalized.
"""

import dataclasses
import functools
import json
import sys
import warnings
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd import forward_ad
from torch.fx.experimental.symbolic_shapes import guard_scalar

import gpusketch
from gpusketch import arrays
from gpusketch.arrays import tensors
from gpusketch.operators.core import SketchCore
from gpusketch.operators.records import FORMAT_VERSION

Rule = Callable[..., Any]
_LIBRARIES = ("torch", "gpusketch", "contextlib")
_library = torch.library.Library("gpusketch", "DEF")  # type: ignore[no-untyped-call]
_untraced: Callable[[Rule], Rule] = torch.compiler.disable
constant: Callable[[Rule], Rule] = torch.compiler.assume_constant_result
"""Has the compiler call a function, rather than read it."""


def describe(sketch: Any) -> str:
    """The sketch as an operator's argument, which an exported program stores."""
    # The compiler reads this, and would make symbols of numbers that it has seen change.
    values = [(field.name, getattr(sketch, field.name)) for field in dataclasses.fields(sketch)]
    fixed = [(k, guard_scalar(v) if isinstance(v, int | float) else v) for k, v in values]
    text: str = _as_json(sketch.method, tuple(fixed))
    return text


@constant
def _as_json(method: str, parameters: tuple[tuple[str, object], ...]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, "method": method, **dict(parameters)})


@functools.lru_cache
def described(text: str) -> SketchCore:
    return gpusketch._unpickle(json.loads(text))


def empty_result(
    inputs: list[torch.Tensor], shape: list[int], is_complex: bool, dtype: torch.dtype | None
) -> torch.Tensor:
    """What a map gives for tensors that hold no numbers."""
    dtypes = (arrays.working_dtype(tensors.numpy_dtype(X.dtype)) for X in inputs)
    working = np.result_type(*dtypes)
    natural = arrays.complex_dtype(working) if is_complex else working
    wanted = tensors.torch_dtype(arrays.result_dtype(natural, dtype))
    return torch.empty(shape, dtype=wanted, device=inputs[0].device)


def define(
    schema: str,
    kernel: Rule,
    fake: Rule,
    *,
    transposed: Rule | None = None,
    instead: str = "",
    batched: Rule | None = None,
) -> Rule:
    """An operator whose first argument is its input, and which counts axes from the back.

    ``transposed(gradient, dtype, *arguments)`` is the backward pass for an input of ``dtype``.
    Without it the result is detached, and ``instead`` names the call that keeps a gradient.
    """
    name = _library.define(schema, tags=torch.Tag.pt2_compliant_tag)  # type: ignore[no-untyped-call]
    operator: Rule = getattr(torch.ops.gpusketch, name).default

    def over_first_axis(info: Any, in_dims: Any, X: torch.Tensor, *arguments: Any) -> Any:
        return operator(X.movedim(in_dims[0], 0), *arguments), 0

    if transposed is None:
        autograd = _detaching(operator, f"{name} returns a detached result", instead)
    else:
        autograd = _differentiating(operator, name, transposed)
    for key, rule in {"CompositeExplicitAutograd": kernel, "Autograd": autograd}.items():
        _library.impl(name, _untraced(rule), key)  # type: ignore[no-untyped-call]
    torch.library.register_fake(f"gpusketch::{name}", fake, lib=_library)
    torch.library.register_vmap(f"gpusketch::{name}", batched or over_first_axis, lib=_library)
    return operator


def _below_autograd(operator: Rule, *arguments: Any) -> Any:
    with torch._C._AutoDispatchBelowAutograd():
        return operator(*arguments)


def _detaching(operator: Rule, fact: str, instead: str) -> Rule:
    def rule(X: torch.Tensor | list[torch.Tensor], *arguments: Any) -> Any:
        if any(map(tensors.carries_gradient, X if isinstance(X, list) else [X])):
            warnings.warn(
                f"{fact}, so no gradient flows through it. Use gpusketch.torch.{instead} "
                "to keep the gradient, or detach the input if that is meant.",
                stacklevel=_callers_level(),
            )
        return _below_autograd(operator, X, *arguments)

    return rule


def _callers_level() -> int:
    """The first frame outside PyTorch and this package, so that each line of a user warns once."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    return level


def _differentiating(operator: Rule, name: str, transposed: Rule) -> Rule:
    def forward(ctx: Any, X: torch.Tensor, *arguments: Any) -> Any:
        ctx.dtype, ctx.arguments = X.dtype, arguments
        # A function switches both modes off, but the levels below this one need them.
        with torch.enable_grad(), forward_ad._set_fwd_grad_enabled(True):
            return _below_autograd(operator, X, *arguments)

    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        return transposed(gradient, ctx.dtype, *ctx.arguments), *(None for _ in ctx.arguments)

    def jvp(ctx: Any, tangent: torch.Tensor, *_: None) -> Any:
        return operator(tangent, *ctx.arguments)

    methods = {method.__name__: staticmethod(method) for method in (forward, backward, jvp)}
    base = torch.autograd.function._SingleLevelFunction
    function = cast(Any, type(name.title().replace("_", ""), (base,), methods))

    def rule(*arguments: Any) -> Any:
        with enable_single_level_autograd_function():
            return function.apply(*arguments)

    return rule
