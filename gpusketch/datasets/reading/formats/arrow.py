"""Arrow's file and stream formats, which Feather and Hugging Face's datasets are."""

import contextlib
import itertools
import mmap
from collections.abc import Callable, Generator, Iterator
from typing import Any

from gpusketch._extras import require
from gpusketch.datasets.common import log
from gpusketch.datasets.reading.formats import columnar
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.streamed import Piece, in_order
from gpusketch.datasets.reading.table import Table

OPTIONS = columnar.OPTIONS
_END_OF_STREAM = bytes(4)


class ArrowTable(columnar.ColumnarTable):
    def __init__(self, location: Location, options: ReadOptions) -> None:
        super().__init__(location.name)
        self._location = location
        with location.open() as stream:
            self.is_seekable = stream.read(6) == b"ARROW1"
            stream.seek(max(0, location.size - 4))
            if not self.is_seekable and stream.read() != _END_OF_STREAM:
                log.warning("%s has no mark at its end; check that it is whole", self.name)
        with self._reader([]) as (reader, _):
            schema = reader.schema
        # Counting decodes one column, so it takes one that is not of lists if it can.
        cheapest = min(range(len(schema)), key=lambda k: schema.field(k).type.num_fields)
        sizes = list(map(len, self._batches([cheapest])))
        *self._starts, self.n_rows = itertools.accumulate(sizes, initial=0)
        self._choose(schema, options, lambda title: self._first_row(schema.names.index(title)))

    def _first_row(self, column: int) -> Any:
        row = next(filter(len, self._batches([column]))).slice(0, 1)
        row.validate(full=True)
        return row[0]

    @contextlib.contextmanager
    def _reader(self, columns: list[int]) -> Iterator[tuple[Any, Callable[[], None]]]:
        """The reader, and a function that gives back the pages that it has touched.

        A local file is mapped, so that part of an uncompressed batch can be read without the rest.
        """
        arrow = require("pyarrow")
        options = arrow.ipc.IpcReadOptions(included_fields=columns, use_threads=False)
        open_reader = arrow.ipc.open_file if self.is_seekable else arrow.ipc.open_stream
        with self._location.open() as stream:
            if self._location.path is None or not hasattr(mmap, "MADV_DONTNEED"):
                yield open_reader(stream, options=options), lambda: None
            else:
                pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
                reader = open_reader(arrow.py_buffer(pages), options=options)
                yield reader, lambda: pages.madvise(mmap.MADV_DONTNEED)

    def _batches(
        self, columns: list[int], first: int = 0, size: int | None = None
    ) -> Iterator[Any]:
        """The record batches from ``first`` on, whole or in slices of ``size`` rows."""
        with self._reader(columns) as (reader, release):
            batches: Iterator[Any] = (
                itertools.islice(reader, first, None)
                if not self.is_seekable
                else map(reader.get_batch, range(first, reader.num_record_batches))
            )
            for batch in batches:
                batch.validate()
                for start in range(0, max(1, len(batch)), size or max(1, len(batch))):
                    release()
                    yield batch.slice(start, size)
                del batch  # A decompressed one must go before the next comes.

    def _pieces(self, section: int) -> Generator[Piece, None, None]:
        yield from in_order(iter([self._decoded(section)]), 1, 4)

    def _decoded(self, section: int) -> Iterator[Piece]:
        start = self._starts[section]
        for batch in filter(len, self._batches(self._wanted, section, self._piece_rows)):
            batch.validate(full=True)  # A damaged offset would otherwise be followed.
            piece = self._piece(start, batch)
            del batch
            yield (piece := piece._replace(values=piece.values.copy()))
            start = piece.stop


def open_table(location: Location, options: ReadOptions) -> Table:
    return ArrowTable(location, options)
