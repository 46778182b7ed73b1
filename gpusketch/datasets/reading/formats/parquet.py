"""Parquet through PyArrow, a few row groups at a time and a few pages of each."""

import contextlib
import itertools
import tempfile
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gpusketch._extras import require
from gpusketch.datasets.reading.formats import columnar
from gpusketch.datasets.reading.formats.npy import read_into
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.streamed import Piece, in_order, thread_count
from gpusketch.datasets.reading.table import Table

OPTIONS = columnar.OPTIONS
_BYTES_AHEAD, _MOST_AHEAD = 32 << 20, 32
_MOST_GROUPS = 4  # Each thread's allocator keeps memory of its own.
_BUFFER_BYTES = 1 << 20
# While a column is read, it holds a page and a dictionary, each of up to 1 MiB by default.
_OPEN_COLUMN_BYTES = 3 << 20
_OPEN_COLUMNS_BYTES = 64 << 20
_BAND_COLUMNS, _BAND_ROWS, _MOST_BANDS = 16, 1 << 16, 3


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
        if held > _OPEN_COLUMNS_BYTES and not self._is_list:
            for group in groups:
                yield from self._through_disk(metadata, group)
            return
        room = _OPEN_COLUMNS_BYTES // max(1, held)
        n_lanes = max(1, min(thread_count(), _MOST_GROUPS, len(groups), room))
        depth = min(_MOST_AHEAD, _BYTES_AHEAD // self._piece_bytes) // max(2, n_lanes)
        lanes = (self._decoded(metadata, group, n_lanes == 1) for group in groups)
        yield from in_order(lanes, n_lanes, depth)

    def _batches(
        self, file: Any, group: int, columns: list[int], size: int, use_threads: bool = False
    ) -> Iterator[tuple[int, Any]]:
        start, titles = self._starts[group], [self._titles[k] for k in columns]
        for batch in file.iter_batches(size, [group], titles, use_threads=use_threads):
            yield start, batch
            start += len(batch)
        if start != self._stop_of(group):
            raise EOFError(f"its row group {group} ends at row {start}")

    def _stop_of(self, group: int) -> int:
        return self._starts[group + 1] if group + 1 < len(self._starts) else self.n_rows

    def _decoded(self, metadata: Any, group: int, is_alone: bool) -> Iterator[Piece]:
        # PyArrow's own threads must not call back into a Python file.
        use_threads = is_alone and self._location.path is not None
        with self._file(metadata, len(self._wanted)) as file:
            for start, batch in self._batches(
                file, group, self._wanted, self._piece_rows, use_threads
            ):
                yield self._piece(start, batch)

    def _through_disk(self, metadata: Any, group: int) -> Iterator[Piece]:
        """Too many long columns to read side by side, so bands of them pass through a file.

        It holds one piece after another, each by columns.
        """
        first, stop, step = self._starts[group], self._stop_of(group), self._piece_rows
        features, lock = range(self.n_columns), threading.Lock()
        bands = [features[k : k + _BAND_COLUMNS] for k in features[::_BAND_COLUMNS]]

        def position(start: int, column: int) -> int:
            before = (start - first) * self.n_columns + column * min(step, stop - start)
            return before * self.dtype.itemsize

        def spread(own: list[range]) -> None:
            with self._file(metadata, _BAND_COLUMNS) as file:
                for band in own:
                    columns = self._features[band.start : band.stop]
                    for start, batch in self._batches(
                        file, group, columns, step * -(-_BAND_ROWS // step)
                    ):
                        values = self._columns(start, batch, band)
                        for k in range(0, len(batch), step):
                            block = np.concatenate([column[k : k + step] for column in values])
                            with lock:
                                spill.seek(position(start + k, band.start))
                                spill.write(block.data)

        def gathered() -> Iterator[Piece]:
            carried = self._ids.columns or self._features[:1]
            with self._file(metadata, len(carried)) as file:
                for start, batch in self._batches(file, group, carried, step):
                    if len(batch) != min(step, stop - start):
                        raise ValueError(f"it gives {len(batch)} rows at row {start}, not {step}")
                    values = np.empty((self.n_columns, len(batch)), self.dtype)
                    read_into(spill, position(start, 0), values)
                    yield Piece(start, values.T, self._ids.of(start, batch))

        n_threads = min(_MOST_BANDS, thread_count())
        with tempfile.TemporaryFile() as spill:
            with ThreadPoolExecutor(n_threads, "gpusketch-decode") as threads:
                list(threads.map(spread, (bands[k::n_threads] for k in range(n_threads))))
            yield from in_order(iter([gathered()]), 1, 4)


def open_table(location: Location, options: ReadOptions) -> Table:
    return ParquetTable(location, options)
