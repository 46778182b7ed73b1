"""Which kernel takes a rotation."""

from gpusketch.arrays import DType
from gpusketch.backends.specs import RotationSpec


def path(spec: RotationSpec, dtype: DType) -> str:
    return "passes"
