"""Which dtype data is computed in, and which a result may have."""

import functools
from typing import Any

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


@functools.cache
def bfloat16() -> DType:
    import ml_dtypes  # Slow to import, and most programs never need it.

    dtype: DType = np.dtype(ml_dtypes.bfloat16)
    return dtype


def is_bfloat16(dtype: DType) -> bool:
    return str(dtype.char) == "E" and dtype == bfloat16()


def working_dtype(dtype: DType, name: str = "X") -> DType:
    """The dtype in which data of this dtype is sketched."""
    working = _WORKING.get(dtype if dtype.isnative else dtype.newbyteorder("="))
    if working is not None:
        return working
    if is_bfloat16(dtype):
        return np.dtype("f")
    raise TypeError(
        f"{name} has dtype {dtype}; it must hold booleans, integers, "
        "or real or complex floats of at most double precision"
    )


def result_dtype(natural: DType, wanted: Any) -> DType:
    """What ``dtype=wanted`` names, in NumPy's or PyTorch's terms, for a result of ``natural``."""
    if wanted is None:
        return natural
    name = wanted
    if type(wanted).__module__ == "torch":
        name = str(wanted).removeprefix("torch.")
    try:
        dtype = bfloat16() if isinstance(name, str) and name == "bfloat16" else np.dtype(name)
    except TypeError:
        dtype = np.dtype(object)
    if not (dtype.isnative and (dtype.char in "efdFD" or is_bfloat16(dtype))):
        raise TypeError(
            f"dtype={wanted!r} is no type for a result; choose float16, bfloat16, float32, "
            "float64, complex64 or complex128"
        )
    if natural.kind == "c" and dtype.kind != "c":
        raise TypeError(
            f"the result is complex, so dtype={dtype} would lose its imaginary part; "
            "choose complex64 or complex128"
        )
    return dtype


def real_dtype(working: DType) -> DType:
    return _REAL[working.char]


def complex_dtype(working: DType) -> DType:
    return np.dtype(working.char.upper())
