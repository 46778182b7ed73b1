"""Shifted signs, through the reference's arithmetic on the host."""

from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from gpusketch.arrays import Array, Csr, to_host
from gpusketch.backends.reference import shifted as plain
from gpusketch.backends.specs import ShiftedSpec

shifted_reads_by_columns = plain.shifted_reads_by_columns


def shifted_entries(spec: ShiftedSpec, columns: Array, n_segments: int) -> tuple[Array, Array]:
    rows, signs = plain.shifted_entries(spec, to_host(columns), n_segments)
    return cupy.asarray(rows), cupy.asarray(signs)


def _fetched(value: Any) -> Any:
    if isinstance(value, Csr):
        return Csr(*map(_fetched, value))
    if isinstance(value, list):
        return [(offset, to_host(X)) for offset, X in value]
    return to_host(value) if isinstance(value, cupy.ndarray) else value


def _on_host(primitive: Callable[..., None]) -> Callable[..., None]:
    def run(*arguments: Any) -> None:
        *inputs, out = arguments
        result = np.empty(out.shape, out.dtype)
        primitive(*map(_fetched, inputs), result)
        out[...] = cupy.asarray(result)

    return run


shifted_apply = _on_host(plain.shifted_apply)
shifted_apply_parts = _on_host(plain.shifted_apply_parts)
shifted_apply_csr = _on_host(plain.shifted_apply_csr)
shifted_apply_tall_csr = _on_host(plain.shifted_apply_tall_csr)
shifted_adjoint = _on_host(plain.shifted_adjoint)
