"""A sketch as a differentiable PyTorch layer."""

import json
from typing import TYPE_CHECKING, Any

from gpusketch import _extras
from gpusketch.operators import storage as _storage
from gpusketch.operators.base import Sketch

if TYPE_CHECKING:
    import torch
else:
    torch = _extras.require("torch")

__all__ = ["SketchLayer"]


class SketchLayer(torch.nn.Module):
    """Sketch the last axis: (..., n) to (..., m). The layer has no weights and stores no matrix.

    Gradients of any order flow through the adjoint, in reverse and forward mode and under
    ``torch.func``. Dtypes follow `Sketch.apply`, so half floats give float32. The work is done
    on the input's device, and ``state_dict`` holds the sketch's parameters.

    Parameters
    ----------
    sketch : Sketch
    """

    def __init__(self, sketch: Sketch) -> None:
        super().__init__()
        if not isinstance(sketch, Sketch):
            raise TypeError(f"sketch must be a Sketch, not {type(sketch).__name__}")
        self.sketch = sketch

    def forward(self, X: torch.Tensor) -> torch.Tensor:
        """Y = X Aᵀ along the last axis."""
        if not isinstance(X, torch.Tensor):
            raise TypeError(f"X must be a tensor, not {type(X).__name__}")
        if X.shape[-1:] != (self.sketch.n_features,):
            raise ValueError(
                f"X has shape {tuple(X.shape)}, but its last axis must have "
                f"n_features={self.sketch.n_features} entries"
            )
        Y: torch.Tensor = _multiply(X, self.sketch, False)
        return Y

    def extra_repr(self) -> str:
        return repr(self.sketch)

    def get_extra_state(self) -> torch.Tensor:
        """The saved sketch's JSON, as bytes, because checkpoint formats hold only tensors."""
        return torch.tensor(list(_storage.to_json(self.sketch).encode()), dtype=torch.uint8)

    def set_extra_state(self, state: torch.Tensor) -> None:
        """Adopt the checkpoint's sketch, on which the weights of later layers depend."""
        record = json.loads(bytes(state.to(torch.uint8).tolist()))
        sketch = _storage.from_record(record)
        if record.get("fingerprint") != _storage.fingerprint(sketch):
            raise ValueError("the checkpoint's sketch does not match its fingerprint")
        if sketch.shape != self.sketch.shape:
            raise ValueError(
                f"the checkpoint's sketch has shape {sketch.shape}, "
                f"but this layer's has {self.sketch.shape}"
            )
        self.sketch = sketch


class _Multiply(torch.autograd.Function):
    """By A or by its adjoint. Each is the other's backward pass, so all orders follow."""

    @staticmethod
    def forward(X: torch.Tensor, sketch: Sketch, is_adjoint: bool) -> Any:
        multiply = sketch.adjoint if is_adjoint else sketch.apply
        if X.ndim <= 2:
            return multiply(X)
        Y = multiply(X.flatten(0, -2))
        # Detached, because autograd forbids changing a view made here in place, as ReLU may.
        return torch.unflatten(Y, 0, X.shape[:-1]).detach()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        X, ctx.sketch, ctx.is_adjoint = inputs
        ctx.is_real = not X.is_complex()

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        result = _multiply(gradient, ctx.sketch, not ctx.is_adjoint)
        return result.real if ctx.is_real else result, None, None

    @staticmethod
    def jvp(ctx: Any, tangent: torch.Tensor, *_: Any) -> Any:
        return _multiply(tangent, ctx.sketch, ctx.is_adjoint)

    @staticmethod
    def vmap(info: Any, in_dims: Any, X: torch.Tensor, sketch: Sketch, is_adjoint: bool) -> Any:
        return _multiply(X.movedim(in_dims[0], 0), sketch, is_adjoint), 0


@torch.compiler.disable  # type: ignore[untyped-decorator]  # Our kernels cannot be traced.
def _multiply(X: torch.Tensor, sketch: Sketch, is_adjoint: bool) -> torch.Tensor:
    result: torch.Tensor = _Multiply.apply(X, sketch, is_adjoint)  # type: ignore[no-untyped-call]
    return result
