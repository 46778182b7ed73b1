"""The types in which sketched rows can be stored."""

import contextlib
from typing import Any

import numpy as np

from gpusketch import _checks
from gpusketch.arrays import Array, DType

BITS = "bits"
_NAMES = ("float16", "float32", "float64", BITS)


def name_of(dtype: Any) -> str | None:
    """What ``dtype=`` asks for; None keeps the type in which the rows were sketched."""
    if dtype is None:
        return None
    with contextlib.suppress(TypeError):
        dtype = np.dtype(dtype).name
    return _checks.choice("dtype", str(dtype).removeprefix("torch."), _NAMES)


def stored_form(name: str | None, dtype: DType, width: int) -> tuple[DType, int]:
    """The dtype and the length of a stored row, for a sketched one of this dtype and length."""
    if name is None:
        return dtype, width
    if dtype.kind == "c":
        raise ValueError(f"the result is complex, so it cannot be stored as {name}")
    return (np.dtype(np.uint8), -(-width // 8)) if name == BITS else (np.dtype(name), width)


def encoded(values: Array, name: str | None) -> Array:
    """Too large a value becomes infinite. Bits are in the order of FAISS's `real_to_binary`."""
    if name == BITS:
        return np.packbits(values > 0, axis=-1, bitorder="little")
    with np.errstate(over="ignore"):
        return values if name is None else values.astype(name, copy=False)


def signs_of(packed: Array, width: int) -> Array:
    """For each of the ``width`` sketched values of a row, whether it was positive."""
    return np.unpackbits(packed.astype(np.uint8), -1, width, "little").astype(bool)


def has_faint_row(values: Array, name: str | None) -> bool:
    """Whether a row is so small that even its largest entry loses digits in the stored type."""
    if name is None or name == BITS or np.dtype(name).itemsize >= values.itemsize:
        return False
    largest = abs(values).max(axis=1)
    return bool(((largest > 0) & (largest < np.finfo(name).smallest_normal)).any())
