"""A differentiable Walsh-Hadamard transform, with the interface of fast-hadamard-transform."""

from typing import Any

import torch
from torch import Tensor

from gpusketch.operators import walsh
from gpusketch.operators.torch_library import Rule, define


def hadamard_transform(x: Tensor, scale: float = 1.0) -> Tensor:
    """``scale`` times the Walsh-Hadamard transform of the last axis, in Sylvester order.

    Parameters
    ----------
    x : floating-point or complex tensor of shape (..., n), on any device
        If n is no power of two, x is padded with zeros to the next, and the result is cut back.
    scale : float

    Returns
    -------
    tensor of the shape and dtype of x
        Half floats are summed in float32 and rounded once. Gradients flow as in `SketchLayer`.
    """
    if not isinstance(x, Tensor):
        raise TypeError(f"x must be a tensor, not {type(x).__name__}")
    if not (x.is_floating_point() or x.is_complex()):
        raise TypeError(
            f"x has dtype {x.dtype}, which cannot hold the result; convert it to floats"
        )
    if x.ndim == 0:
        raise ValueError("x must have at least one axis, but it is a single number")
    if isinstance(scale, Tensor) and scale.requires_grad:
        raise TypeError("scale is a plain number and gets no gradient; multiply the result by it")
    result: Tensor = _transform(x, float(scale))
    return result


def _run(x: Tensor, scale: float) -> Any:
    n = x.shape[-1]
    if padding := (1 << max(n - 1, 0).bit_length()) - n:
        return _run(torch.nn.functional.pad(x, (0, padding)), scale)[..., :n].clone(
            memory_format=torch.contiguous_format
        )
    if x.is_cpu or (x.is_cuda and torch.version.hip is None):
        return walsh.run(x, -1, scale, "auto", dtype=x.dtype)
    return _by_butterflies(x, scale)


def _by_butterflies(x: Tensor, scale: float) -> Tensor:
    """In PyTorch's own operations, for devices that have no kernel of ours."""
    y = x.to(torch.promote_types(x.dtype, torch.float32))
    for _ in range(x.shape[-1].bit_length() - 1):
        even, odd = y[..., 0::2], y[..., 1::2]
        y = torch.cat([even + odd, even - odd], dim=-1)
    return (scale * y).to(x.dtype).contiguous()


_transform: Rule = define(
    "hadamard_transform(Tensor x, float scale) -> Tensor",
    _run,
    lambda x, scale: x.new_empty(x.shape),
    # The matrix is symmetric, and stays so when it is cut.
    transposed=lambda gradient, dtype, scale: _transform(gradient, scale),
)
