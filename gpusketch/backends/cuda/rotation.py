"""Rotations: one launch for rows that fit on chip, and passes through cuFFT for the others."""

from typing import NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array, move, to_host
from gpusketch.backends import get_backend, rotations
from gpusketch.backends.specs import RotationSpec

from .arrays import cached
from .launch import kernel, limits, matrix
from .plans import rotation as plans
from .plans.device import ceil_div
from .plans.rotation import Layout
from .repeats import repeatable

_N_WAVES = 32


class _Tables(NamedTuple):
    """The members of the structs Diagonals and Waves in rotation.cu."""

    first_top: Array
    first_low: Array
    second_top: Array
    second_low: Array
    cosines: tuple[float, ...]
    sines: tuple[float, ...]


@repeatable
def rotation_apply(spec: RotationSpec, X: Array, out: Array) -> bool:
    return _rotate(spec, X, False, out)


@repeatable
def rotation_adjoint(spec: RotationSpec, Y: Array, out: Array) -> bool:
    return _rotate(spec, Y, True, out)


def _rotate(spec: RotationSpec, X: Array, is_adjoint: bool, out: Array) -> bool:
    if not (plan := plans.fused(spec, X.dtype, limits())):
        rotations.rotate_in_passes(get_backend("cuda", on_device=True), spec, X, is_adjoint, out)
        return False
    key = "rotation", spec.seed, plan.layout, is_adjoint
    tables = cached(key, lambda: _tables(spec, plan.layout, is_adjoint))
    blocks = ceil_div(len(X), plan.rows_per_block)
    output = "OUTPUT=Input" if out.itemsize == 2 else "OUTPUT=Real"
    kernel("rotation.cu", "rotate", X, (*plan.flags, output))(
        min(blocks, limits().multiprocessors) if plan.layout.is_alone else blocks,
        plan.layout.team,
        shared_bytes=plan.shared_bytes,
        X=matrix(X),
        rows_per_block=plan.rows_per_block,
        diagonals=tables,
        waves=tables,
        scale=spec.scale * spec.n_features**-1.5,
        out=matrix(out),
    )
    return True


def _tables(spec: RotationSpec, layout: Layout, is_adjoint: bool) -> _Tables:
    flips = to_host(rotations.signs(get_backend("cuda", on_device=True), spec)) < 0
    none = np.zeros_like(flips[0])
    first, second, third, last = (none, *flips[::-1]) if is_adjoint else (*flips, none)

    def top(row: Array) -> Array:
        return _words(row.reshape(1 << layout.top_bits, -1).T, np.uint32)

    def low(row: Array) -> Array:
        return _words(row.reshape(-1, layout.order << layout.low_bits), np.uint64)

    angles = np.arange(_N_WAVES) * (2 * np.pi / layout.order)
    cosines, sines = (tuple(wave(angles).tolist()) for wave in (np.cos, np.sin))
    return _Tables(top(first), low(second), top(third), low(last), cosines, sines)


def _words(units: Array, word: type) -> Array:
    places = np.arange(units.shape[1], dtype=word)
    return move((units.astype(word) << places).sum(axis=1, dtype=word), cupy)
