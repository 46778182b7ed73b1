"""Tables of text with a record a row. One pass counts the rows, and threads then parse them."""

import itertools
import re
from abc import abstractmethod
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusketch.datasets.common import BadInput, Carried, log
from gpusketch.datasets.reading.streamed import Piece, StreamedTable, in_order, thread_count
from gpusketch.datasets.reading.table import NoRows
from gpusketch.datasets.reading.text.file import Line, TextFile

_CHUNK_BYTES = 1 << 20
_BYTES_AHEAD = 16 << 20
_SLOW_SCAN_BYTES = 1 << 28
_LONGEST_OPEN_RECORD = 16 << 20
_LINE_END = re.compile(rb"\r\n?|\n")
_OPENS_CONTENT = np.array([bytes([k]).isalnum() or k in b"-{[" for k in range(256)])
_CONTENT = re.compile(rb"[0-9A-Za-z]")


class Unfinished(BadInput):
    """The text ends within a record."""


class Section(NamedTuple):
    """A run of whole records."""

    row: int
    n_rows: int
    line: int
    """How many lines come before it."""
    offset: int
    n_bytes: int
    is_plain: bool
    """Whether each of its lines is one record."""


class TextTable(StreamedTable):
    def __init__(self, file: TextFile) -> None:
        super().__init__(file.name)
        self._file, self.is_seekable = file, file.is_seekable
        self._sections: list[Section] = []

    def _records(self, lines: Iterator[Line]) -> Iterator[Line]:
        """The rows among these lines."""
        return lines

    @abstractmethod
    def _parse(self, section: Section, data: bytes) -> tuple[Any, Carried]:
        """The values and carried columns of a section. Several threads call this at once."""

    def _count_plain(self, data: bytes) -> int | None:
        """The number of lines, if it is quick to see that each is a record."""
        return None if (ends := line_ends(data)) is None else len(ends)

    def _count(self, data: bytes, line: int) -> int:
        """The number of records in text that is not plain. The scan calls this in order."""
        return sum(1 for _ in self._records(self._file.lines(data, line)))

    def _records_of(self, section: Section, data: bytes) -> list[Line]:
        return list(self._records(self._file.lines(data, section.line)))

    def _scan(self, first_line: int = 1, stretch: int = 1) -> Iterator[tuple[Section, bytes]]:
        """Divide the file from ``first_line`` on into sections of ``stretch`` chunks' size."""
        if self._file.n_bytes > _SLOW_SCAN_BYTES:
            log.info("%s: counting the rows", self.name)
        line, offset, held, data = 0, 0, b"", b""
        counted = in_order(map(self._counted, self._file.chunks(stretch * _CHUNK_BYTES)), 4, 2)
        while True:
            with self._file.damage_after(line):
                if (chunk := next(counted, None)) is None:
                    break
            data, n_plain = chunk
            if line < first_line - 1:
                ends = list(itertools.islice(_LINE_END.finditer(data), first_line - 1 - line))
                cut = ends[-1].end() if ends else len(data)
                line, offset, data = line + len(ends), offset + cut, data[cut:]
                n_plain = self._count_plain(data) if data else None
            if held:
                data, n_plain, held = held + data, None, b""
            try:
                n_rows = self._count(data, line) if n_plain is None else n_plain
            except Unfinished:
                if len(held := data) > _LONGEST_OPEN_RECORD + stretch * _CHUNK_BYTES:
                    raise
                continue
            if n_rows:
                section = Section(self.n_rows, n_rows, line, offset, len(data), bool(n_plain))
                yield section, data
                self._sections.append(section)
                self._starts.append(self.n_rows)
                self.n_rows += n_rows
            line, offset = line + (n_plain or _count_lines(data)), offset + len(data)
        if held:
            self._count(held, line)
        if self.n_rows == 0:
            raise NoRows(f"{self.name} has no rows of data")
        if data and not data.endswith((b"\n", b"\r")):
            log.info("%s: line %d has no line end; check that it is whole", self.name, line)

    def _counted(self, data: bytes) -> Iterator[tuple[bytes, int | None]]:
        yield data, self._count_plain(data)

    def _pieces(self, section: int) -> Generator[Piece, None, None]:
        largest = max(each.n_bytes for each in self._sections)
        n_lanes = max(2, min(2 * thread_count(), _BYTES_AHEAD // largest))
        yield from in_order(itertools.starmap(self._parsed, self._texts(section)), n_lanes, 2)

    def _parsed(self, section: Section, data: bytes) -> Iterator[Piece]:
        piece = Piece(section.row, *self._parse(section, data))
        if len(data) != section.n_bytes or piece.stop != section.row + section.n_rows:
            raise BadInput(f"{self.name} changed while it was being read; run again")
        yield piece

    def _texts(self, first: int) -> Iterator[tuple[Section, bytes]]:
        position = self._sections[first].offset
        with self._file.open_utf8(position) as stream:
            for section in self._sections[first:]:
                stream.read(section.offset - position)
                yield section, stream.read(section.n_bytes)
                position = section.offset + section.n_bytes

    def _line_of(self, row: int) -> int:
        section, data = next(self._texts(self._section_of(row)))
        return self._records_of(section, data)[row - section.row][0]


def line_ends(data: bytes) -> Any:
    """Where the lines end, if they end in line feeds and none can be blank; otherwise None."""
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    if b"\r" in data:
        returns = codes == ord("\r")
        if np.count_nonzero(returns) != np.count_nonzero(returns[ends[ends > 0] - 1]):
            return None
    if not data.endswith(b"\n"):
        ends = np.append(ends, len(data))
    starts = np.append(0, ends[:-1] + 1)
    doubtful = ~_OPENS_CONTENT[codes[starts]]
    spans = zip(starts[doubtful].tolist(), ends[doubtful].tolist(), strict=True)
    return ends if all(_CONTENT.search(data, start, stop) for start, stop in spans) else None


def _count_lines(data: bytes) -> int:
    n_ends = data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")
    return n_ends + (len(data) > 0 and not data.endswith((b"\n", b"\r")))
