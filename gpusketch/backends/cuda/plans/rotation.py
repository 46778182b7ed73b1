"""Which kernel takes a rotation."""

from gpusketch.arrays import DType
from gpusketch.backends.specs import RotationSpec

from .device import Limits


def path(spec: RotationSpec, dtype: DType, limits: Limits) -> str:
    return "passes"
