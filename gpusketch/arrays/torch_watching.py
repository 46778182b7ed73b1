"""What PyTorch is following: gradients, writes, transforms and traces."""

import sys
import warnings
from typing import Any

_LIBRARIES = ("torch", "gpusketch", "contextlib")


def is_tensor(data: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(data, torch.Tensor)


def is_watched(*values: object) -> bool:
    """Whether PyTorch must see what is done to any tensor among these, or it has no memory."""
    torch = sys.modules.get("torch")
    if torch is None or not (tensors := [v for v in values if isinstance(v, torch.Tensor)]):
        return False
    # In this order, since the compiler cannot read the others.
    if torch.compiler.is_compiling() or torch.jit.is_tracing() or _may_be_transforming(torch):
        return True
    # The compiler skips a function that takes a sparse tensor, but not those that it calls.
    if "torch._dynamo" in sys.modules and any(t.layout != torch.strided for t in tensors):
        return True
    plain = torch.Tensor, torch.nn.Parameter
    return any(type(t) not in plain or t.is_meta or carries_gradient(t) for t in tensors)


def _may_be_transforming(torch: Any) -> bool:
    try:
        return bool(
            torch._C._are_functorch_transforms_active()
            or torch.utils._python_dispatch.is_in_torch_dispatch_mode()
        )
    except AttributeError:  # The names are private. A needless yes only costs time.
        return True


def is_traced() -> bool:
    """Whether ``torch.jit.trace`` or ``make_fx`` is recording PyTorch's operations."""
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor")
    get_mode = getattr(proxies, "get_proxy_mode", lambda: None)
    return bool(sys.modules["torch"].jit.is_tracing()) or get_mode() is not None


def carries_gradient(data: Any) -> bool:
    """Whether autograd, in reverse or in forward mode, follows what is made from this."""
    if not is_tensor(data):
        return False
    torch = sys.modules["torch"]
    if data.requires_grad and torch.is_grad_enabled():
        return True
    forward = torch.autograd.forward_ad
    return data.layout == torch.strided and forward.unpack_dual(data).tangent is not None


def warn_of_gradient(call: str, *inputs: object, instead: str = "") -> None:
    """Warn, once for each line of the user's, if a detached result drops a gradient."""
    if not any(map(carries_gradient, inputs)):
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    advice = (
        f"Use gpusketch.torch.{instead} to keep the gradient, or detach" if instead else "Detach"
    )
    warnings.warn(
        f"{call} returns a detached result, so no gradient flows through it. "
        f"{advice} the input if that is meant.",
        stacklevel=level,
    )


def note_write(data: Any) -> None:
    """Have a backward pass that saved this tensor fail, rather than use the new values."""
    if is_tensor(data):
        sys.modules["torch"].autograd.graph.increment_version(data)
