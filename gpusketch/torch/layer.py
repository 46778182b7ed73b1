"""A sketch as a differentiable PyTorch layer."""

import json
from typing import Any

import torch
from torch import Tensor

from gpusketch import _checks
from gpusketch.operators import storage
from gpusketch.operators.base import Sketch
from gpusketch.operators.torch_calls import empty_product
from gpusketch.operators.torch_library import define, describe, described

# A distributed checkpoint loads into tensors of the saved size, whatever sketch the layer has.
_STATE_BYTES = 1024


class SketchLayer(torch.nn.Module):
    """Sketch the last axis: (..., n) to (..., m). The layer has no weights and stores no matrix.

    Gradients of any order flow through the adjoint, in reverse and forward mode and under
    ``torch.func``, ``torch.compile`` and ``torch.export``. The work is done on the input's device,
    and ``state_dict`` holds the sketch's parameters.

    Parameters
    ----------
    sketch : Sketch
    keep_dtype : bool
        Round the result to the type of a half-precision input. By default dtypes follow
        `Sketch.apply`, so half floats give float32. A complex result is never narrowed.
    """

    keep_dtype = False  # For pickles that were made before there was a choice.

    def __init__(self, sketch: Sketch, keep_dtype: bool = False) -> None:
        super().__init__()
        if not isinstance(sketch, Sketch):
            raise TypeError(f"sketch must be a Sketch, not {type(sketch).__name__}")
        self.sketch, self.keep_dtype = sketch, _checks.flag("keep_dtype", keep_dtype)

    def forward(self, X: Tensor) -> Tensor:
        """Y = X Aᵀ along the last axis."""
        _check("X", X, "n_features", self.sketch.n_features)
        return self._product(X, is_adjoint=False)

    def adjoint(self, Y: Tensor) -> Tensor:
        """`Sketch.adjoint` along the last axis, with gradients: (..., m) to (..., n)."""
        _check("Y", Y, "n_components", self.sketch.n_components)
        return self._product(Y, is_adjoint=True)

    def _product(self, X: Tensor, is_adjoint: bool) -> Tensor:
        is_kept = self.keep_dtype and X.is_floating_point() and not self.sketch._is_complex
        Y: Tensor = _multiply(X, describe(self.sketch), is_adjoint, X.dtype if is_kept else None)
        return Y

    def extra_repr(self) -> str:
        return repr(self.sketch) + (", keep_dtype=True" if self.keep_dtype else "")

    def get_extra_state(self) -> Tensor:
        """The saved sketch's JSON, as bytes, because checkpoint formats hold only tensors."""
        text = storage.to_json(self.sketch).encode().ljust(_STATE_BYTES)
        return torch.tensor(list(text), dtype=torch.uint8, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        """Adopt the checkpoint's sketch, on which the weights of later layers depend."""
        record = json.loads(bytes(state.to(torch.uint8).tolist()))
        sketch = storage.from_record(record)
        if record.get("fingerprint") != storage.fingerprint(sketch):
            raise ValueError("the checkpoint's sketch does not match its fingerprint")
        if sketch.shape != self.sketch.shape:
            raise ValueError(
                f"the checkpoint's sketch has shape {sketch.shape}, "
                f"but this layer's has {self.sketch.shape}"
            )
        self.sketch = sketch


def _check(name: str, X: object, what: str, length: int) -> None:
    if not isinstance(X, Tensor):
        raise TypeError(f"{name} must be a tensor, not {type(X).__name__}")
    if X.ndim == 0 or X.shape[-1] != length:
        raise ValueError(
            f"{name} has shape {tuple(X.shape)}, but its last axis must have "
            f"{what}={length} entries"
        )


def _run(X: Tensor, sketch: str, is_adjoint: bool, dtype: torch.dtype | None) -> Any:
    if is_adjoint:
        return described(sketch)._run_adjoint(X, -1, "auto", dtype=dtype)
    return described(sketch)._run_apply(X, -1, None, "auto", dtype=dtype)


def _transposed(gradient: Tensor, dtype: torch.dtype, sketch: str, is_adjoint: bool, _: Any) -> Any:
    if gradient.is_complex() and not dtype.is_complex:
        return _multiply(gradient, sketch, not is_adjoint, None).real
    return _multiply(gradient, sketch, not is_adjoint, dtype)


_multiply = define(
    "multiply(Tensor X, str sketch, bool is_adjoint, ScalarType? dtype) -> Tensor",
    _run,
    lambda X, sketch, is_adjoint, dtype: empty_product(X, sketch, -1, is_adjoint, dtype),
    transposed=_transposed,
)
