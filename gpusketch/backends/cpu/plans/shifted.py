"""Which kernel multiplies by a matrix of shifted signs."""

from gpusketch.arrays import DType
from gpusketch.backends.specs import ShiftedSpec


def path(spec: ShiftedSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    return "csr" if operation == "csr" else "rows"
