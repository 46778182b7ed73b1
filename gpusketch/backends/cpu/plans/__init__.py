"""Which kernel suits which shape: pure functions, one file a family."""

from typing import Any

import numpy as np

from gpusketch.backends.nearly_dense import takes_tiles
from gpusketch.backends.specs import (
    DenseSpec,
    RotationSpec,
    Sampling,
    ShiftedSpec,
    SparseSpec,
    Spec,
)

from . import dense, fourier, hadamard, rotation, shifted, sparse


def path(
    spec: Spec,
    n_rows: int,
    width: int,
    dtype: Any,
    operation: str = "apply",
) -> str:
    """The name of the plan for an input of this shape and dtype.

    ``operation`` is "apply", "adjoint" or "csr", for which ``width`` counts the nonzeros.
    The sparse kinds also know "tall" and "tall-csr", the operations of ``sketch @ A``.
    """
    dtype = np.dtype(dtype)
    if isinstance(spec, DenseSpec) or (
        isinstance(spec, SparseSpec) and takes_tiles(spec, n_rows, width, operation)
    ):
        return dense.path(n_rows, spec.n_components, dtype) if operation == "apply" else "tiles"
    if isinstance(spec, SparseSpec):
        return sparse.path(spec, n_rows, width, dtype, operation)
    if isinstance(spec, ShiftedSpec):
        return shifted.path(spec, n_rows, width, dtype, operation)
    if isinstance(spec, RotationSpec):
        return rotation.path(spec, dtype)
    if spec.half_spectrum or spec.sampling == Sampling.CONSECUTIVE:
        return fourier.path(spec, n_rows, width, dtype, operation)
    return hadamard.path(spec, n_rows, width, dtype, operation)
