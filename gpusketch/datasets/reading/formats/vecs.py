"""The TEXMEX formats .fvecs, .ivecs and .bvecs: each row is its length, then its entries."""

import numpy as np

from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.detection import suffix_of
from gpusketch.datasets.reading.formats.npy import RawTable
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Allocator, Block, Table, place

OPTIONS = ()
_DTYPES = {".fvecs": "<f4", ".ivecs": "<i4", ".bvecs": "u1"}


class VectorTable(Table):
    def __init__(self, location: Location) -> None:
        name, size = location.name, location.size
        dtype = np.dtype(_DTYPES[suffix_of(location.basename)])
        width = int.from_bytes(location.head(4), "little", signed=True)
        pitch = 4 + width * dtype.itemsize
        if width < 1 or pitch > size:
            raise BadInput(f"{name} claims rows of {width:,} entries, but has only {size:,} bytes")
        n_rows, rest = divmod(size, pitch)
        if rest:
            where = place(name, n_rows, max(0, rest - 4) // dtype.itemsize)
            raise BadInput(f"{where} is missing: the file is truncated, or its rows are ragged")
        super().__init__(name, n_rows, width, dtype)
        self._bytes = RawTable(name, location.opened, (n_rows, pitch), np.dtype("u1"), 0)

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        raw = self._bytes.read(rows, slice(0, self._bytes.n_columns), empty).values
        widths = raw[:, :4].view("<i4")[:, 0]
        for k in np.flatnonzero(widths != self.n_columns)[:1]:
            raise BadInput(
                f"{self.name}, row {rows.start + k} has {widths[k]} columns, "
                f"but row 0 has {self.n_columns}"
            )
        return Block(raw[:, 4:].view(self.dtype))

    def close(self) -> None:
        self._bytes.close()


def open_table(location: Location, options: ReadOptions) -> Table:
    return VectorTable(location)
