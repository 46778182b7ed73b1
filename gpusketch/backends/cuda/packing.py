"""Turn Python values into the bytes of kernel parameters. CuPy itself checks no argument."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch.arrays import Array, DType

from . import sources

Packer = Callable[[Any], Any]
_NULL = np.uintp(0)  # CuPy 13 turns None into a wild pointer.
_ADDRESS = np.dtype(np.uintp, metadata={"is_address": True})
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


class _Bytes(np.ndarray[Any, DType]):
    # CuPy asks for the address at each launch, and NumPy would build the whole answer each time.
    __array_interface__: Any = None


def by_value(values: Array) -> Array:
    """The bytes of an array, as CuPy takes a struct."""
    plain = values.view(f"V{values.nbytes}")
    packed = plain.view(_Bytes)
    packed.__array_interface__ = plain.__array_interface__
    return packed


def packer(type_name: str, text: str, real: type) -> tuple[Packer, list[int]]:
    """What converts a value to a type of this source text, and which 8-byte words are addresses.

    A pointer takes an array or None. A struct takes any object that has its members as attributes,
    with a tuple for a member that is an array.
    """
    numbers = _NUMBERS | {"Real": real}
    if type_name == "*":
        return _pointer, [0]
    if type_name in numbers:
        return numbers[type_name], []
    dtype, read = _struct(type_name, text, numbers)

    @functools.lru_cache(64)
    def pack(values: tuple[Any, ...]) -> Array:
        struct = np.zeros(1, dtype)  # Stale bytes in the padding could pass for an address.
        struct[0] = values
        return by_value(struct)

    return lambda value: pack(read(value)), [offset // 8 for offset in _address_offsets(dtype)]


def _address_offsets(dtype: DType) -> list[int]:
    if dtype.fields is None:
        return [0] if dtype.metadata == _ADDRESS.metadata else []
    return [field[1] + at for field in dtype.fields.values() for at in _address_offsets(field[0])]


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
        dtype, convert = (_ADDRESS, _address) if is_pointer else _struct(member.type, text, numbers)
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
