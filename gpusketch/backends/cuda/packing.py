"""Turn Python values into the bytes of kernel parameters. CuPy itself checks no argument."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch.arrays import DType

from . import sources

Packer = Callable[[Any], Any]
_NULL = np.uintp(0)  # CuPy 13 turns None into a wild pointer.
_NUMBERS: dict[str, type] = {
    "bool": np.bool_,
    "u16": np.uint16,
    "int": np.int32,
    "u32": np.uint32,
    "i64": np.int64,
    "u64": np.uint64,
    "float": np.float32,
    "double": np.float64,
}


def packer(type_name: str, text: str, real: type) -> Packer:
    """What converts a value to a type of this source text.

    A pointer takes an array or None. A struct takes any object that has its members as attributes,
    with a tuple for a member that is an array.
    """
    numbers = _NUMBERS | {"Real": real}
    if type_name == "*":
        return _pointer
    if type_name in numbers:
        return numbers[type_name]
    dtype, read = _struct(type_name, text, numbers)

    @functools.lru_cache(64)
    def pack(values: tuple[Any, ...]) -> Any:
        # As plain bytes, since CuPy asks NumPy for an address, which would describe every field.
        return np.array([values], dtype).view(f"V{dtype.itemsize}")

    return lambda value: pack(read(value))


def _pointer(array: Any) -> Any:
    return _NULL if array is None or array.size == 0 else array


def _address(array: Any) -> int:
    return 0 if array is None or array.size == 0 else int(array.data.ptr)


def _struct(name: str, text: str, numbers: dict[str, type]) -> tuple[DType, Packer]:
    """A struct's layout, and what reads a value for it as a tuple of plain numbers."""
    members = sources.members(text, name)
    layout: list[Any] = []
    converters: list[tuple[int, Packer]] = []
    for place, member in enumerate(members):
        if member.type in numbers:
            layout.append((member.name, numbers[member.type], member.shape))
            continue
        is_pointer = member.type == "*"
        dtype, convert = (np.uintp, _address) if is_pointer else _struct(member.type, text, numbers)
        if member.shape:  # As a struct of like members, which NumPy fills from a tuple.
            dtype, convert = np.dtype([("", dtype)] * member.shape[0], True), _for_each(convert)
        layout.append((member.name, dtype))
        converters.append((place, convert))
    get = operator.attrgetter(*(member.name for member in members))

    def read(value: Any) -> tuple[Any, ...]:
        values = list(get(value)) if len(members) > 1 else [get(value)]
        for place, convert in converters:
            values[place] = convert(values[place])
        return tuple(values)

    return np.dtype(layout, align=True), read if converters or len(members) == 1 else get


def _for_each(convert: Packer) -> Packer:
    return lambda values: tuple(map(convert, values))
