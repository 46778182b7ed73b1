"""The TEXMEX formats .fvecs, .ivecs and .bvecs: each row is its length, then its entries."""

from pathlib import Path

import numpy as np

from gpusketch.datasets.reading.formats.npy import RawTable, file_opener
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Allocator, BadInput, Block, Table, place

OPTIONS = ()
_DTYPES = {".fvecs": "<f4", ".ivecs": "<i4", ".bvecs": "u1"}


class VectorTable(Table):
    def __init__(self, path: Path) -> None:
        dtype, size = np.dtype(_DTYPES[path.suffix.lower()]), path.stat().st_size
        with path.open("rb") as file:
            width = int.from_bytes(file.read(4), "little", signed=True)
        pitch = 4 + width * dtype.itemsize
        if width < 1 or pitch > size:
            raise BadInput(f"{path} claims rows of {width:,} entries, but has only {size:,} bytes")
        n_rows, rest = divmod(size, pitch)
        if rest:
            where = place(str(path), n_rows, max(0, rest - 4) // dtype.itemsize)
            raise BadInput(f"{where} is missing: the file is truncated, or its rows are ragged")
        super().__init__(str(path), n_rows, width, dtype)
        opener = file_opener(path)
        self._bytes = RawTable(self.name, opener, (n_rows, pitch), np.dtype("u1"), 0)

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


def open_table(path: Path, options: ReadOptions) -> Table:
    return VectorTable(path)
