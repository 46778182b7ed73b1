"""Rotations."""

from gpusketch.arrays import Array
from gpusketch.backends import get_backend, rotations
from gpusketch.backends.specs import RotationSpec


def rotation_apply(spec: RotationSpec, X: Array, out: Array) -> None:
    rotations.rotate_in_passes(get_backend("cuda", on_device=True), spec, X, False, out)


def rotation_adjoint(spec: RotationSpec, Y: Array, out: Array) -> None:
    rotations.rotate_in_passes(get_backend("cuda", on_device=True), spec, Y, True, out)
