"""NumPy's .npz: dense arrays, or a matrix from ``scipy.sparse.save_npz``."""

import contextlib
import functools
import math
import zipfile
from typing import IO, Any

import numpy as np

from gpusketch import _checks
from gpusketch.arrays import as_csr, working_dtype
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.formats import npy
from gpusketch.datasets.reading.formats.choosing import choose_array
from gpusketch.datasets.reading.labels import Column, find_beside
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.sliced import CompressedTable, check_compressed
from gpusketch.datasets.reading.table import MOST_DEFLATED, Table
from gpusketch.datasets.reading.views import Transposed

OPTIONS = ("dataset",)
_PARTS = ("data", "indices", "indptr")


class _Member:
    """A vector in the archive, read by slices that move forward."""

    def __init__(self, stream: IO[bytes], header: npy.Header) -> None:
        self._stream, self._header, self.shape = stream, header, header.shape
        self._last: tuple[int, Any] = -1, None

    def __getitem__(self, span: slice) -> Any:
        values = np.empty(span.stop - span.start, self._header.dtype)
        # Slices of indptr overlap by one entry, and a step back would inflate from the start.
        known = int(len(values) > 0 and self._last[0] == span.start)
        if known:
            values[0] = self._last[1]
        position = self._header.offset + (span.start + known) * values.itemsize
        npy.read_into(self._stream, position, values[known:])
        if len(values):
            self._last = span.stop - 1, values[-1]
        return values


def open_table(location: Location, options: ReadOptions) -> Table:
    name, headers = location.name, {}
    with location.open() as file, zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                size = member.file_size
                if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    size = min(size, MOST_DEFLATED * location.size)
                with archive.open(member) as stream:
                    headers[member.filename[:-4]] = npy.read_header(name, stream, size)

    def vector(key: str) -> Column | None:
        opener = functools.partial(_open_member, location, key)
        return npy.column_of(f"{name}:{key}", opener, headers[key]) if key in headers else None

    if options.dataset is None and {"format", "shape", "data"} <= headers.keys():
        table = _sparse_table(name, location, headers)
    else:
        key = choose_array(name, {key: header.shape for key, header in headers.items()}, options)
        opener = functools.partial(_open_member, location, key)
        table = npy.array_table(name, opener, headers[key], is_seekable=False)
    find_beside(table, options, vector)
    return table


def _sparse_table(name: str, location: Location, headers: dict[str, npy.Header]) -> Table:
    if any(header.dtype.hasobject for header in headers.values()):
        raise BadInput(f"{name} holds pickled Python objects, which are never loaded")
    with location.open() as file, np.load(file, allow_pickle=False) as archive:
        layout, shape = archive["format"].astype(str).item(), tuple(archive["shape"].tolist())
    data = headers["data"]
    nonzeros = math.prod(data.shape)
    if layout not in ("csr", "csc"):
        n_bytes = 8 * math.prod(shape[:-1]) + 32 * nonzeros
        _checks.fits_in_memory(f"{name}, a {layout} matrix of shape {shape},", n_bytes)
        table = CompressedTable(
            name, functools.partial(_load, location), shape, data.dtype, nonzeros
        )
        table.is_seekable = False
        return table
    opener = functools.partial(_open_parts, location, headers)
    stored = shape if layout == "csr" else shape[::-1]
    table = CompressedTable(name, opener, stored, data.dtype, nonzeros)
    table.is_seekable = False
    check_compressed(name, table.n_rows, *(headers[part] for part in _PARTS))
    return table if layout == "csr" else Transposed(table, is_storage=True)


def _open_member(location: Location, key: str, stack: contextlib.ExitStack) -> IO[bytes]:
    return stack.enter_context(
        stack.enter_context(zipfile.ZipFile(location.opened(stack))).open(f"{key}.npy")
    )


def _open_parts(
    location: Location, headers: dict[str, npy.Header], stack: contextlib.ExitStack
) -> list[_Member]:
    return [_Member(_open_member(location, part, stack), headers[part]) for part in _PARTS]


def _load(location: Location, stack: contextlib.ExitStack) -> tuple[Any, ...]:
    from scipy.sparse import load_npz

    matrix = load_npz(location.opened(stack))
    return as_csr(matrix, working_dtype(matrix.dtype))[:3]
