"""NumPy's .npy, read rather than mapped: mapped pages count as resident memory."""

import contextlib
import functools
import math
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from gpusketch.arrays import DType
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.labels import Column, Entries, is_vector, plain_entries
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Allocator, Block, Opener, Table, matrix_shape, place
from gpusketch.datasets.reading.views import Transposed

OPTIONS = ()
_EFFICIENT_READ_BYTES = 16 << 10
_LARGEST_READ_BYTES = 4 << 20


class Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: DType
    offset: int
    """Where the entries start."""


def read_header(name: str, stream: IO[bytes], size: int) -> Header:
    """The header of ``size`` bytes of .npy, once it is certain that all the entries follow."""
    if npy_format.read_magic(stream) == (1, 0):
        fields = npy_format.read_array_header_1_0(stream)
    else:
        fields = npy_format.read_array_header_2_0(stream)
    return checked(name, Header(*fields, stream.tell()), size)


def checked(name: str, header: Header, size: int) -> Header:
    """``header``, if ``size`` bytes have room for all its entries."""
    if header.dtype.hasobject:
        return header
    needed, present = math.prod(header.shape) * header.dtype.itemsize, size - header.offset
    if present < needed:
        shape = (1, 1, *header.shape)[-2:]
        k = present // header.dtype.itemsize
        row, column = divmod(k, shape[0])[::-1] if header.is_fortran else divmod(k, shape[1])
        raise BadInput(
            f"{place(name, row, column)} is missing: the file is truncated or its header is wrong. "
            f"Shape {header.shape} needs {needed:,} bytes, and there are {present:,}"
        )
    return header


def read_into(stream: IO[bytes], position: int, out: Any) -> None:
    """Fill the contiguous array ``out`` from ``position`` on."""
    stream.seek(position)
    rest = memoryview(out.reshape(-1).view(np.uint8))
    while rest:
        count = stream.readinto(rest[:_LARGEST_READ_BYTES])  # type: ignore[attr-defined]
        if not count:
            raise EOFError("it ends too early")
        rest = rest[count:]


class RawTable(Table):
    """Rows that follow each other, from ``offset`` on, in the stream that ``opener`` gives."""

    def __init__(
        self, name: str, opener: Opener, shape: tuple[int, int], dtype: DType, offset: int
    ) -> None:
        super().__init__(name, *shape, dtype)
        self._opener, self._offset = opener, offset
        self.grain = 1, _EFFICIENT_READ_BYTES // dtype.itemsize

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        stream, pitch = self._handle, self.n_columns * self.dtype.itemsize
        values = empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        first = self._offset + rows.start * pitch
        if values.shape[1] == self.n_columns:
            read_into(stream, first, values)
        elif pitch <= _EFFICIENT_READ_BYTES:
            step = _LARGEST_READ_BYTES // pitch
            whole = np.empty((min(step, len(values)), self.n_columns), self.dtype)
            for start in range(0, len(values), step):
                part = whole[: len(values) - start]
                read_into(stream, first + start * pitch, part)
                values[start : start + step] = part[:, columns]
        else:
            first += columns.start * self.dtype.itemsize
            for k, row in enumerate(values):
                read_into(stream, first + k * pitch, row)
        return Block(values)

    def _open(self, stack: contextlib.ExitStack) -> Any:
        return self._opener(stack)


def array_table(name: str, opener: Opener, header: Header, *, is_seekable: bool) -> Table:
    if header.dtype.hasobject:
        raise BadInput(
            f"{name} holds pickled Python objects, which are never loaded; "
            "save it again as an array of numbers"
        )
    n_rows, n_columns = matrix_shape(name, header.shape, header.dtype)
    by_columns = header.is_fortran and n_rows > 1
    shape = (n_columns, n_rows) if by_columns else (n_rows, n_columns)
    table = RawTable(name, opener, shape, header.dtype, header.offset)
    table.slices_columns = table.is_seekable = is_seekable
    table.is_vector = len(header.shape) == 1
    return Transposed(table, is_storage=True) if by_columns else table


def column_of(name: str, opener: Opener, header: Header) -> Column | None:
    """A stored vector as a column to carry; None for any other shape."""
    if header.dtype.hasobject:
        raise BadInput(
            f"{name} holds pickled Python objects, which are never loaded; "
            "save it again after .astype(str)"
        )
    if not is_vector(header.shape):
        return None
    return Column(header.shape[0], functools.partial(_entries, opener, header))


def _entries(opener: Opener, header: Header, stack: contextlib.ExitStack) -> Entries:
    stream = opener(stack)

    def entries(rows: slice) -> list[Any]:
        values = np.empty(rows.stop - rows.start, header.dtype)
        read_into(stream, header.offset + rows.start * values.itemsize, values)
        return plain_entries(values)

    return entries


def open_table(location: Location, options: ReadOptions) -> Table:
    with location.open() as stream:
        header = read_header(location.name, stream, location.size)
    return array_table(location.name, location.opened, header, is_seekable=True)
