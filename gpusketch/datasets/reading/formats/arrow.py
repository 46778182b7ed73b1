"""Arrow's file and stream formats, which Feather and Hugging Face's datasets are."""

import contextlib
import itertools
from collections.abc import Generator, Iterator
from typing import Any

from gpusketch._extras import require
from gpusketch.datasets.common import log
from gpusketch.datasets.reading.formats import columnar, unpacking
from gpusketch.datasets.reading.formats.arrow_messages import Messages
from gpusketch.datasets.reading.formats.paged import Mapped, open_paged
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
        with contextlib.ExitStack() as stack:
            stream = location.opened(stack)
            self.is_seekable = stream.read(6) == b"ARROW1"
            stream.seek(max(0, location.size - 4))
            if not self.is_seekable and stream.read() != _END_OF_STREAM:
                log.warning("%s has no mark at its end; check that it is whole", self.name)
            stream.seek(0)
            schema = self._reader(stream, self.is_seekable, []).schema
            self._messages = Messages.find(stream)
            pages = open_paged(location, stack)
            sizes = None if pages is None else unpacking.sizes_if_large(pages, self._messages)
        self._unpacks = sizes is not None
        if sizes is None:
            # Counting decodes one column, so it takes one that is not of lists if it can.
            cheapest = min(range(len(schema)), key=lambda k: schema.field(k).type.num_fields)
            sizes = list(map(len, self._batches([cheapest])))
        *self._starts, self.n_rows = itertools.accumulate(sizes, initial=0)
        self._choose(schema, options, lambda title: self._first_row(schema.names.index(title)))

    def _first_row(self, column: int) -> Any:
        row = next(filter(len, self._batches([column]))).slice(0, 1)
        row.validate(full=True)
        return row[0]

    @staticmethod
    def _reader(source: Any, has_footer: bool, columns: list[int]) -> Any:
        ipc = require("pyarrow").ipc
        options = ipc.IpcReadOptions(included_fields=columns, use_threads=False)
        return (ipc.open_file if has_footer else ipc.open_stream)(source, options=options)

    def _batches(self, columns: list[int], first: int = 0, size: int = 1 << 62) -> Iterator[Any]:
        """The record batches from ``first`` on, in slices of at most ``size`` rows."""
        with contextlib.ExitStack() as stack:
            pages: Any = open_paged(self._location, stack)
            if self._unpacks:
                pages = unpacking.Unpacked(pages, self._messages, first)
                batches = self._reader(pages, False, columns)
            else:
                is_mapped = isinstance(pages, Mapped)
                source = pages.source(0) if is_mapped else self._location.opened(stack)
                reader = self._reader(source, self.is_seekable, columns)
                if self.is_seekable:
                    batches = map(reader.get_batch, range(first, reader.num_record_batches))
                else:
                    batches = itertools.islice(reader, first, None)
            for batch in batches:
                batch.validate()
                for start in range(0, max(1, len(batch)), size):
                    if pages is not None:
                        pages.release()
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
