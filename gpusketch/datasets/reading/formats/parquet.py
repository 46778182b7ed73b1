"""Parquet through PyArrow, a few row groups at a time and a few pages of each."""

import contextlib
import itertools
import tempfile
from collections.abc import Generator, Iterator
from typing import IO, Any

import numpy as np

from gpusketch._extras import require
from gpusketch.datasets.reading.formats import columnar
from gpusketch.datasets.reading.formats.npy import read_into
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.streamed import Piece, in_order, thread_count
from gpusketch.datasets.reading.table import Table

OPTIONS = columnar.OPTIONS
_BYTES_AHEAD = 48 << 20
_BUFFER_BYTES = 1 << 20
# While a column is read, it holds a page and a dictionary, each of up to 1 MiB by default.
_OPEN_COLUMN_BYTES = 3 << 20
_OPEN_COLUMNS_BYTES = 64 << 20
_BAND_COLUMNS = 8


class ParquetTable(columnar.ColumnarTable):
    def __init__(self, location: Location, options: ReadOptions) -> None:
        super().__init__(location.name)
        self._location = location
        with self._file() as file:
            groups = list(map(file.metadata.row_group, range(file.metadata.num_row_groups)))
            *self._starts, self.n_rows = itertools.accumulate(
                (g.num_rows for g in groups), initial=0
            )
            self._choose(
                file.schema_arrow,
                options,
                lambda title: next(file.iter_batches(1, columns=[title]))[0],
            )
        self.is_seekable = len(groups) > 1
        self._most_rows = max((group.num_rows for group in groups), default=0)

    @contextlib.contextmanager
    def _file(self, metadata: Any = None, n_columns: int = 1) -> Iterator[Any]:
        """Without a buffer for each column, PyArrow would read a row group whole."""
        with contextlib.ExitStack() as stack:
            yield stack.enter_context(
                require("pyarrow.parquet").ParquetFile(
                    self._location.path or self._location.opened(stack),
                    metadata=metadata,
                    buffer_size=max(1 << 12, _BUFFER_BYTES // n_columns),
                    pre_buffer=False,
                    page_checksum_verification=True,
                )
            )

    def _pieces(self, section: int) -> Generator[Piece, None, None]:
        with self._file() as file:
            metadata = file.metadata
        groups = range(section, len(self._starts))
        group_bytes = self._most_rows * self.n_columns * self.dtype.itemsize
        held = min(2 * group_bytes, len(self._features) * _OPEN_COLUMN_BYTES)
        if held > _OPEN_COLUMNS_BYTES:
            for group in groups:
                yield from self._through_disk(metadata, group)
            return
        n_lanes = max(1, min(thread_count(), len(groups), _OPEN_COLUMNS_BYTES // max(1, held)))
        depth = max(2, _BYTES_AHEAD // columnar.PIECE_BYTES // max(2, n_lanes))
        lanes = (self._decoded(metadata, group, n_lanes == 1) for group in groups)
        yield from in_order(lanes, n_lanes, depth)

    def _batches(
        self, metadata: Any, group: int, columns: list[int], size: int, is_alone: bool = False
    ) -> Iterator[tuple[int, Any]]:
        start, titles = self._starts[group], [self._titles[k] for k in columns]
        # PyArrow's own threads must not call back into a Python file.
        threads = is_alone and self._location.path is not None
        with self._file(metadata, len(columns)) as file:
            for batch in file.iter_batches(size, [group], titles, use_threads=threads):
                yield start, batch
                start += len(batch)
        if start != self._stop_of(group):
            raise EOFError(f"its row group {group} ends at row {start}")

    def _stop_of(self, group: int) -> int:
        return self._starts[group + 1] if group + 1 < len(self._starts) else self.n_rows

    def _decoded(self, metadata: Any, group: int, is_alone: bool) -> Iterator[Piece]:
        batches = self._batches(metadata, group, self._wanted, self._piece_rows, is_alone)
        return itertools.starmap(self._piece, batches)

    def _through_disk(self, metadata: Any, group: int) -> Iterator[Piece]:
        """Too many long columns to read side by side: bands of them pass through a file."""
        first, stop, itemsize = self._starts[group], self._stop_of(group), self.dtype.itemsize
        features = range(self.n_columns)
        bands = [features[k : k + _BAND_COLUMNS] for k in features[::_BAND_COLUMNS]]

        def position(band: range, row: int) -> int:
            return ((stop - first) * band.start + (row - first) * len(band)) * itemsize

        def decoded(band: range) -> Iterator[tuple[int, Any]]:
            columns, size = self._features[band.start : band.stop], 1 << 15
            for start, batch in self._batches(metadata, group, columns, size):
                yield (
                    position(band, start),
                    np.ascontiguousarray(self._from_columns(start, batch, band)),
                )

        def gathered(spill: IO[bytes]) -> Iterator[Piece]:
            carried = list(dict.fromkeys(self._carried.values()))
            for start, batch in self._batches(
                metadata, group, carried or self._features[:1], self._piece_rows
            ):
                values = np.empty((len(batch), self.n_columns), self.dtype)
                for band in bands:
                    part = np.empty((len(batch), len(band)), self.dtype)
                    read_into(spill, position(band, start), part)
                    values[:, band.start : band.stop] = part
                yield Piece(start, values, self._carried_by(start, len(batch), batch))

        with tempfile.TemporaryFile() as spill:
            for offset, values in in_order(map(decoded, bands), min(3, thread_count()), 8):
                spill.seek(offset)
                spill.write(values.data)
            yield from in_order(iter([gathered(spill)]), 1, 4)


def open_table(location: Location, options: ReadOptions) -> Table:
    return ParquetTable(location, options)
