"""Text files in any compression, encoding and line ending."""

import codecs
import contextlib
import importlib
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, Any, TextIO, TypeAlias

from gpusketch._extras import require
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading import foreign
from gpusketch.datasets.reading.locations import Location

Line: TypeAlias = tuple[int, str]
"""A line's number, from 1, and its text with the line end."""

_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]": "bz2",
    rb"\xfd7zXZ": "lzma",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",  # It may start with a skippable frame.
    rb"\x04\x22\x4d\x18": "lz4",
}
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_STEP_BYTES = 1 << 20
# Undefined bytes survive, because they are harmless in a title or an unused name.
_ERRORS = "surrogateescape"


class TextFile:
    """A byte-order mark decides the encoding, then ``encoding``; the default is UTF-8."""

    def __init__(self, location: Location, encoding: str | None) -> None:
        self.name, self.n_bytes, self._location = location.name, location.size, location
        self.tabs_are_content = False
        head = location.head(512)
        self._codec = next((c for sign, c in _COMPRESSIONS.items() if re.match(sign, head)), None)
        if self._codec is not None:
            with contextlib.ExitStack() as stack, self.damage_after(0):
                head = self._unpacked(stack).read(512)
        mark = next(filter(head.startswith, _MARKS), b"")
        self._skip, self._encoding = len(mark), _MARKS.get(mark) or encoding or self._detect(head)

    @property
    def is_compressed(self) -> bool:
        return self._codec is not None

    @property
    def is_seekable(self) -> bool:
        return self._codec is None and self._encoding == "utf-8"

    @contextlib.contextmanager
    def open_utf8(self, offset: int = 0) -> Iterator[IO[bytes]]:
        """The text as UTF-8, from this byte of it on."""
        with contextlib.ExitStack() as stack:
            stream = self._unpacked(stack)
            if self.is_seekable:
                stream.seek(self._skip + offset)
            else:
                stream.read(self._skip)
                if self._encoding != "utf-8":
                    stream = io.BufferedReader(_Transcoded(stream, self._encoding))
                while offset and (passed := len(stream.read(min(offset, _STEP_BYTES)))):
                    offset -= passed
            yield stream

    @contextlib.contextmanager
    def open(self) -> Iterator[TextIO]:
        with self.open_utf8() as stream, io.TextIOWrapper(stream, "utf-8", _ERRORS) as text:
            yield text

    def lines(self, text: Iterable[str] | bytes, after: int = 0) -> Iterator[Line]:
        """The lines that are not blank; ``text`` starts after line number ``after``."""
        if isinstance(text, bytes):
            text = io.TextIOWrapper(io.BytesIO(text), "utf-8", _ERRORS)
        number = after
        try:
            for number, line in enumerate(text, after + 1):
                if not line.isspace() or (self.tabs_are_content and "\t" in line):
                    yield number, line
        except (EOFError, UnicodeError):
            with self.damage_after(number):
                raise

    def chunks(self, n_bytes: int) -> Iterator[bytes]:
        """The text as UTF-8, in runs of whole lines."""
        with self.open_utf8() as stream:
            held: list[bytes | memoryview] = []
            while block := stream.read(n_bytes):
                # A carriage return at the very end may be half of a line end.
                stop = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
                if stop:
                    yield b"".join([*held, memoryview(block)[:stop]])
                    held = []
                held.append(block[stop:])
            if rest := b"".join(held):
                yield rest

    @contextlib.contextmanager
    def damage_after(self, line: int) -> Iterator[None]:
        try:
            yield
        except (EOFError, UnicodeError, zlib.error) as error:
            raise BadInput(
                f"{self.name} is truncated or damaged after line {line}: {error}"
            ) from None

    def _unpacked(self, stack: contextlib.ExitStack) -> Any:
        stream = self._location.opened(stack)
        if self._codec in ("zstd", "lz4"):
            unpacking = require("pyarrow").CompressedInputStream(stream, self._codec)
            return io.BufferedReader(stack.enter_context(unpacking))
        if self._codec is not None:
            return stack.enter_context(importlib.import_module(self._codec).open(stream, "rb"))
        return stream

    def _detect(self, head: bytes) -> str:
        zeros = head[0::2].count(0), head[1::2].count(0)
        if max(zeros) > len(head) / 4 and min(zeros) < len(head) / 32:
            return "utf-16-le" if zeros[1] > zeros[0] else "utf-16-be"
        foreign.refuse_known(self.name, head)
        if head.startswith(b"\x80") or sum(zeros) > len(head) / 16:
            raise BadInput(
                f"{self.name} is in no format that gpusketch reads; "
                "save its rows as .npy, Parquet, HDF5 or CSV"
            )
        return "utf-8"


class _Transcoded(io.RawIOBase):
    def __init__(self, stream: IO[bytes], encoding: str) -> None:
        self._stream, self._decoder = stream, codecs.getincrementaldecoder(encoding)(_ERRORS)
        self._ready = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            block = self._stream.read(1 << 16)
            text = self._decoder.decode(block, final=not block)
            self._ready = memoryview(text.encode("utf-8", _ERRORS))
            if not block:
                break
        count = min(len(buffer), len(self._ready))
        buffer[:count], self._ready = self._ready[:count], self._ready[count:]
        return count
