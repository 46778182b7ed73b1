"""Which dtype data is computed in."""

import numpy as np

from .types import DType

_WORKING: dict[DType, DType] = {
    np.dtype(code): np.dtype(working)
    for codes, working in [("?bBhHef", "f"), ("iIlLqQd", "d"), ("F", "F"), ("D", "D")]
    for code in codes
}
_REAL: dict[str, DType] = {
    "f": np.dtype("f"),
    "F": np.dtype("f"),
    "d": np.dtype("d"),
    "D": np.dtype("d"),
}


def working_dtype(dtype: DType, name: str = "X") -> DType:
    """The dtype in which data of this dtype is sketched."""
    working = _WORKING.get(dtype if dtype.isnative else dtype.newbyteorder("="))
    if working is not None:
        return working
    if dtype.name == "bfloat16":
        return np.dtype("f")
    raise TypeError(
        f"{name} has dtype {dtype}; it must hold booleans, integers, "
        "or real or complex floats of at most double precision"
    )


def real_dtype(working: DType) -> DType:
    return _REAL[working.char]


def complex_dtype(working: DType) -> DType:
    return np.dtype(working.char.upper())
