"""Text files in any compression, encoding and line ending, and tables of their lines."""

import bisect
import codecs
import contextlib
import importlib
import io
import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple, TextIO, TypeAlias, cast

import numpy as np

from gpusketch.datasets.common import log
from gpusketch.datasets.reading.table import BadInput, Table

Line: TypeAlias = tuple[int, str]
"""A line's number, from 1, and its text with the line end."""

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BOOKMARK_CHARS = 8 << 20
_SLOW_SCAN_BYTES = 1 << 28
_PIECE_CHARS = 4 << 20
_PIECE_ROWS = 1 << 15


class TextFile:
    """A byte-order mark decides the encoding, then ``encoding``; the default is UTF-8."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.name, self._path, self.n_bytes = str(path), path.absolute(), path.stat().st_size
        self.tabs_are_content = False
        with path.open("rb") as file:
            head = file.read(8)
        self._codec = next((m for sign, m in _COMPRESSIONS.items() if head.startswith(sign)), None)
        with self._open_bytes() as file:
            self._encoding = self._detect(file.read(512), encoding)

    @property
    def is_compressed(self) -> bool:
        return self._codec is not None

    def open(self) -> TextIO:
        # Undefined bytes survive, because they are harmless in a title or an unused name.
        return io.TextIOWrapper(self._open_bytes(), self._encoding, errors="surrogateescape")

    def lines(self, stream: TextIO, after: int = 0) -> Iterator[Line]:
        """The lines that are not blank; the stream stands after line number ``after``."""
        number = after
        try:
            for number, text in enumerate(iter(stream.readline, ""), after + 1):
                if not text.isspace() or (self.tabs_are_content and "\t" in text):
                    yield number, text
        except (EOFError, UnicodeError) as error:
            raise BadInput(
                f"{self.name} is truncated or damaged after line {number}: {error}"
            ) from None

    def _open_bytes(self) -> IO[bytes]:
        opener = importlib.import_module(self._codec).open if self._codec else open
        return cast(IO[bytes], opener(self._path, "rb"))

    def _detect(self, head: bytes, given: str | None) -> str:
        for mark, encoding in _MARKS.items():
            if head.startswith(mark):
                return encoding
        if given is not None:
            return given
        zeros = head[0::2].count(0), head[1::2].count(0)
        if max(zeros) > len(head) / 4 and min(zeros) < len(head) / 32:
            return "utf-16-le" if zeros[1] > zeros[0] else "utf-16-be"
        if head.startswith((b"PK\x03\x04", b"\x80", b"\xd0\xcf")) or sum(zeros) > len(head) / 16:
            raise BadInput(
                f"{self.name} is in no format that gpusketch reads: .npy, .npz, HDF5, Zarr, "
                "Parquet, .fvecs, or CSV, svmlight or Matrix Market text"
            )
        return "utf-8"


class _Bookmark(NamedTuple):
    row: int
    line: int
    position: int


class TextTable(Table):
    """A table with a record a row. `_scan` counts them once, and leaves bookmarks for `read`."""

    def __init__(self, file: TextFile) -> None:
        super().__init__(file.name, 0, 0, np.dtype(float))
        self._file, self.is_seekable = file, not file.is_compressed
        self._bookmarks = [_Bookmark(0, 0, 0)]
        self._piece_rows = 1
        self._cursor: tuple[int, Iterator[Line]] | None = None

    @abstractmethod
    def _records(self, lines: Iterator[Line]) -> Iterator[Line]:
        """The rows among these lines, without reading ahead."""

    def close(self) -> None:
        self._cursor = None
        super().close()

    def _open(self, stack: contextlib.ExitStack) -> Any:
        return stack.enter_context(self._file.open())

    def _scan(self) -> Iterator[Line]:
        """Every record. ``n_rows`` counts those before the one at hand."""
        if self._file.n_bytes > _SLOW_SCAN_BYTES:
            log.info("%s: counting the rows", self.name)
        n_chars = marked = 0
        with self._file.open() as stream:
            for number, text in self._records(self._file.lines(stream)):
                yield number, text
                self.n_rows += 1
                n_chars += len(text)
                if n_chars - marked > _BOOKMARK_CHARS:
                    last_line, marked = number + text.count("\n") - 1, n_chars
                    self._bookmarks.append(_Bookmark(self.n_rows, last_line, stream.tell()))
        if self.n_rows == 0:
            raise BadInput(f"{self.name} has no rows of data")
        if not text.endswith("\n"):
            log.info("%s: line %d has no line end; check that it is whole", self.name, number)
        self._piece_rows = min(_PIECE_ROWS, 1 + _PIECE_CHARS * self.n_rows // n_chars)

    def _pieces(self, rows: slice) -> Iterable[tuple[int, list[Line]]]:
        """Pairs (first row, records) that cover the rows, each of a few megabytes."""
        records = self._records_from(rows.start)
        for start in range(rows.start, rows.stop, self._piece_rows):
            count = min(self._piece_rows, rows.stop - start)
            piece = list(itertools.islice(records, count))
            if len(piece) < count:
                raise BadInput(f"{self.name} became shorter while it was being read")
            yield start, piece
        self._cursor = rows.stop, records

    def _line_of(self, row: int) -> int:
        return next(self._records_from(row))[0]

    def _records_from(self, row: int) -> Iterator[Line]:
        mark = self._bookmarks[bisect.bisect_right(self._bookmarks, row, key=lambda b: b.row) - 1]
        cursor, self._cursor = self._cursor, None
        if cursor is None or not mark.row <= cursor[0] <= row:
            self._handle.seek(mark.position)
            cursor = mark.row, self._records(self._file.lines(self._handle, mark.line))
        for _ in itertools.islice(cursor[1], row - cursor[0]):
            pass
        return cursor[1]
