"""Register a linear map with PyTorch's dispatcher, so that every transform of PyTorch knows it.

The autograd rule works on one level of ``torch.func`` at a time, as those of PyTorch's own
operators do. That takes private names, all of them here. The public ways each lose something:
``custom_op`` fails under ``grad`` and gives zeros under ``jvp``, and an ``autograd.Function`` with
a ``jvp`` can be neither compiled nor functionalized. The latter serves where a name is missing.
"""

import dataclasses
import functools
import json
import pkgutil
from collections.abc import Callable
from operator import index
from typing import Any, cast

import numpy as np
import torch

import gpusketch
from gpusketch import arrays
from gpusketch.arrays import tensors
from gpusketch.operators.core import SketchCore
from gpusketch.operators.records import FORMAT_VERSION

Rule = Callable[..., Any]
_library = torch.library.Library("gpusketch", "FRAGMENT")  # type: ignore[no-untyped-call]
_untraced: Callable[[Rule], Rule] = torch.compiler.disable
constant: Callable[[Rule], Rule] = torch.compiler.assume_constant_result
"""Has the compiler call a function, rather than read it."""


_missing: list[str] = []


def _private(name: str, otherwise: Any = None) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        _missing.append(name)
        return otherwise


_BelowAutograd = _private("torch._C:_AutoDispatchBelowAutograd")
_SingleLevelFunction = _private("torch.autograd.function:_SingleLevelFunction")
_allow_single_level = _private("torch._functorch.utils:enable_single_level_autograd_function")
_set_forward_mode = _private("torch.autograd.forward_ad:_set_fwd_grad_enabled")
_guard_scalar = _private("torch.fx.experimental.symbolic_shapes:guard_scalar", float)


def describe(sketch: Any) -> str:
    """The sketch as an operator's argument, which an exported program stores."""
    fields = dataclasses.fields(sketch)
    values = [(field.name, _fixed(getattr(sketch, field.name))) for field in fields]
    text: str = _as_json(sketch.method, tuple(values))
    return text


def _fixed(value: object) -> object:
    """The compiler would make a symbol of a number that it has seen change."""
    if isinstance(value, float):
        return _guard_scalar(value)
    return index(value) if isinstance(value, int) and not isinstance(value, bool) else value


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
    name = schema.partition("(")[0]
    if _missing:
        return _untraced(_unregistered(name, kernel, transposed, instead))
    _library.define(schema, tags=torch.Tag.pt2_compliant_tag)  # type: ignore[no-untyped-call]
    operator: Rule = getattr(torch.ops.gpusketch, name).default

    def below_autograd(*arguments: Any) -> Any:
        with _BelowAutograd():
            return operator(*arguments)

    if transposed is None:
        autograd = _detaching(name, below_autograd, instead)
    else:
        autograd = _differentiating(name, below_autograd, _derivatives(operator, transposed))
    for key, rule in {"CompositeExplicitAutograd": kernel, "Autograd": autograd}.items():
        _library.impl(name, _untraced(rule), key)  # type: ignore[no-untyped-call]
    torch.library.register_fake(f"gpusketch::{name}", fake, lib=_library)
    batched = batched or _over_first_axis(operator)
    torch.library.register_vmap(f"gpusketch::{name}", batched, lib=_library)
    return operator


def _over_first_axis(operator: Rule) -> Rule:
    return lambda info, in_dims, X, *arguments: (operator(X.movedim(in_dims[0], 0), *arguments), 0)


def _detaching(name: str, run: Rule, instead: str) -> Rule:
    def rule(X: torch.Tensor | list[torch.Tensor], *arguments: Any) -> Any:
        arrays.warn_of_gradient(name, *(X if isinstance(X, list) else [X]), instead=instead)
        return run(X, *arguments)

    return rule


def _derivatives(operator: Rule, transposed: Rule) -> dict[str, Rule]:
    """The methods of an autograd function for a linear map, all but ``forward``."""

    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        ctx.dtype, ctx.arguments = inputs[0].dtype, inputs[1:]

    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        if gradient.layout != torch.strided:  # As from a sparse embedding.
            gradient = gradient.to_dense()
        return transposed(gradient, ctx.dtype, *ctx.arguments), *(None for _ in ctx.arguments)

    def jvp(ctx: Any, tangent: torch.Tensor, *_: None) -> Any:
        return operator(tangent, *ctx.arguments)

    return {"setup_context": setup_context, "backward": backward, "jvp": jvp}


def _function(name: str, base: type, **methods: Rule) -> Rule:
    members = {key: staticmethod(method) for key, method in methods.items()}
    apply: Rule = cast(Any, type(name.title().replace("_", ""), (base,), members)).apply
    return apply


def _differentiating(name: str, below_autograd: Rule, derivatives: dict[str, Rule]) -> Rule:
    def forward(*arguments: Any) -> Any:
        # A function switches both modes off, but the levels below this one need them.
        with torch.enable_grad(), _set_forward_mode(True):
            return below_autograd(*arguments)

    function = _function(name, _SingleLevelFunction, forward=forward, **derivatives)

    def rule(*arguments: Any) -> Any:
        with _allow_single_level():
            return function(*arguments)

    return rule


def _unregistered(name: str, kernel: Rule, transposed: Rule | None, instead: str) -> Rule:
    """What public names allow: eager calls, and ``torch.func`` where gradients flow."""

    def run(*arguments: Any) -> Any:
        try:
            return kernel(*arguments)
        except (RuntimeError, TypeError) as error:
            error.add_note(
                f"PyTorch {torch.__version__} lacks {', '.join(_missing)}, so gpusketch has no "
                "operators in it: its calls need real tensors, and cannot be traced or exported."
            )
            raise

    if transposed is None:
        return _detaching(name, run, instead)

    def call(*arguments: Any) -> Any:
        return function(*arguments)

    methods = {"forward": run, "vmap": _over_first_axis(call), **_derivatives(call, transposed)}
    function = _function(name, torch.autograd.Function, **methods)
    return call
