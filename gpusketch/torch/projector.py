"""A projector of per-sample gradients, with the interface of TRAK's."""

import dataclasses
import math
from collections.abc import Mapping

import torch
from torch import Tensor

from gpusketch import _checks
from gpusketch.operators import kinds
from gpusketch.operators.base import Sketch

_OTHER_NORMS = ("cauchy", "masked-gaussian", "sparse-binary")
# Odd and far from small numbers, so that runs with nearby seeds share no model's matrix.
_SEED_STEP = 0x9E37_79B9_7F4A_7C15


class TrakProjector:
    """The ``projector=`` of TRAK's ``TRAKer``. It stores no matrix and joins no gradients.

    Parameters
    ----------
    grad_dim : int
        The number of parameters that gradients are taken for.
    proj_dim : int
        The length of a projected gradient.
    seed : int
    method : str
        Any kind of sketch that keeps inner products, by its name on the command line.
    """

    def __init__(
        self, grad_dim: int, proj_dim: int, seed: int = 0, method: str = "shifted-sign"
    ) -> None:
        if method in _OTHER_NORMS:
            raise ValueError(f"{method} does not keep inner products; choose shifted-sign")
        self._first = kinds.create(method, grad_dim, proj_dim, seed=seed)
        self.proj_dim, self.grad_dim = self._first.shape
        self.seed, self.proj_type = self._first.seed, method

    def sketch(self, model_id: int = 0) -> Sketch:
        """The matrix of one checkpoint, before `project` scales it. That of 0 has ``seed``."""
        steps = _checks.integer("model_id", model_id, -(2**63))
        return dataclasses.replace(self._first, seed=(self.seed + steps * _SEED_STEP) % 2**64)

    def project(self, grads: Tensor | Mapping[str, Tensor], model_id: int = 0) -> Tensor:
        """(N, grad_dim) gradients, or a dict of (N, ...) parts, to (N, proj_dim) on their device.

        TRAK expects entries of unit variance, so this is √proj_dim times the sketch. Half floats
        give float32, since they could not hold that.
        """
        sketch = self.sketch(model_id)
        with torch.no_grad():
            result: Tensor
            result = sketch.apply(grads) if isinstance(grads, Tensor) else sketch.apply_parts(grads)
            return result.mul_(math.sqrt(self.proj_dim))

    def free_memory(self) -> None:
        """TRAK calls this to drop a stored matrix, and there is none."""
