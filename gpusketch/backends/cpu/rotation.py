"""Rotations: follow the plan, and share the rows out."""

import numpy as np

from gpusketch.arrays import Array, DType, working_dtype
from gpusketch.backends import get_backend, rotations
from gpusketch.backends.specs import RotationSpec

from . import rotation_rows
from .arrays import tables
from .plans import rotation as plans
from .rotation_quads import QUAD
from .rotation_rows import Tables
from .threads import aligned, for_spans, scratch
from .vector import LANES


def rotation_apply(spec: RotationSpec, X: Array, out: Array) -> None:
    _rotate(spec, X, False, out)


def rotation_adjoint(spec: RotationSpec, Y: Array, out: Array) -> None:
    _rotate(spec, Y, True, out)


def _rotate(spec: RotationSpec, X: Array, is_adjoint: bool, out: Array) -> None:
    name, real = plans.path(spec, X.dtype), working_dtype(X.dtype)
    if name == "passes":
        rotations.rotate_in_passes(get_backend("cpu"), spec, X, is_adjoint, out)
        return
    together = 1 if name == "sixteenths" else LANES
    key = "rotation", spec, is_adjoint, real
    table = tables.get(key, lambda: _tables(spec, together, is_adjoint, real))

    def rows(start: int, stop: int) -> None:
        work = scratch("chunk", rotation_rows.work_size(table), real)
        rotation_rows.rotate(X[start:stop], table, work, out[start:stop])

    for_spans(rows, len(X), spec.n_features * (4 + table.order // 8), together)


def _tables(spec: RotationSpec, together: int, is_adjoint: bool, real: DType) -> Tables:
    n, q = spec.n_features, spec.hartley_order
    signs = rotations.signs(get_backend("cpu"), spec)
    pieces = np.tile(signs, together).reshape(3, LANES, -1).transpose(0, 2, 1)
    padded = aligned(4 * n * together + QUAD * LANES, real)
    padded.fill(0)
    factors = padded[: 4 * n * together].reshape(4, -1, LANES)
    factors[:3], factors[3] = n**-0.5, spec.scale
    if is_adjoint:
        factors[1:] *= pieces[::-1]
    else:
        factors[:3] *= pieces
    return Tables(padded, rotations.waves(q, q // 2 + 1).astype(real), n, factors.shape[1], q)
