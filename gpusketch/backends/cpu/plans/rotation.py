"""Which kernel takes a rotation.

- "sixteenths": one row at a time, with its sixteenths across the lanes.
- "sixteen-rows": rows across the lanes, where 16 does not divide their length.
- "passes": FFTs and Hadamard transforms in scratch memory.
"""

from gpusketch.arrays import DType
from gpusketch.backends.specs import RotationSpec

from ..vector import LANES

_LARGEST_ORDER = 255  # Beyond it, an FFT beats the dense Hartley matrix.
_LONGEST_BYTES = 8 << 20  # The tables take four rows, and each thread's scratch two.


def path(spec: RotationSpec, dtype: DType) -> str:
    n_bytes = spec.n_features * max(4, dtype.itemsize)
    if spec.hartley_order > _LARGEST_ORDER or n_bytes > _LONGEST_BYTES:
        return "passes"
    return "sixteen-rows" if spec.n_features % LANES else "sixteenths"
