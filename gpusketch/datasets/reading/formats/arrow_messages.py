"""The messages of an Arrow file, and the little of their metadata that PyArrow does not show."""

import struct
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from gpusketch._extras import require
from gpusketch.arrays import Array
from gpusketch.datasets.reading.formats.paged import Paged

_SIGNATURE, _START = b"ARROW1", 8
_CONTINUATION = b"\xff" * 4
_DICTIONARIES, _BATCHES = 2, 3  # Fields of the table Footer in Arrow's File.fbs.
_LONGEST_SCHEMA = 16 << 20


class FlatBuffer:
    """Tables and fields are known by their positions in ``data``."""

    def __init__(self, data: Any) -> None:
        self.data = bytearray(data)
        self.root = self.follow(0)

    def number(self, code: str, position: int) -> int:
        return int(struct.unpack_from(f"<{code}", self.data, position)[0])

    def follow(self, position: int) -> int:
        return position + self.number("I", position)

    def field(self, table: int, number: int) -> int:
        """0 if it has its default value."""
        offsets, entry = table - self.number("i", table), 4 + 2 * number
        offset = self.number("H", offsets + entry) if entry < self.number("H", offsets) else 0
        return offset and table + offset

    def records(self, table: int, number: int, n_words: int) -> Array:
        """A field's vector of structs as rows of 64-bit words, which can be written to."""
        vector = (field := self.field(table, number)) and self.follow(field)
        count = vector and self.number("I", vector)
        return np.frombuffer(self.data, "<i8", count * n_words, vector + 4).reshape(-1, n_words)


class Messages(NamedTuple):
    """A stream from ``start`` on, or else a schema and the offsets of the other messages."""

    start: int
    schema: bytes = b""
    offsets: tuple[int, ...] = ()

    @classmethod
    def find(cls, stream: IO[bytes]) -> "Messages":
        """A file should be a stream between a signature and a footer, but Polars' is not."""
        stream.seek(0)
        head = stream.read(_START + len(_CONTINUATION))
        if not head.startswith(_SIGNATURE):
            return cls(0)
        if head.endswith(_CONTINUATION):
            return cls(_START)
        end = stream.seek(-4 - len(_SIGNATURE), 2)
        length = int.from_bytes(stream.read(4), "little")
        stream.seek(end - length)
        footer = FlatBuffer(stream.read(length))
        blocks = [footer.records(footer.root, k, 3)[:, 0] for k in (_DICTIONARIES, _BATCHES)]
        offsets = tuple(np.concatenate(blocks).tolist())
        if not _START < (first := min(offsets, default=0)) <= _LONGEST_SCHEMA:
            return cls(_START)
        stream.seek(_START)
        return cls(_START, framed(stream.read(first - _START)), offsets)

    def of(self, pages: Paged) -> Iterator[Any]:
        reader = require("pyarrow").ipc.MessageReader.open_stream
        if not self.schema:
            yield from reader(pages.source(self.start))
            return
        yield reader(self.schema).read_next_message()
        for offset in self.offsets:
            if (message := next(iter(reader(pages.source(offset))), None)) is None:
                raise ValueError(f"it has no message at byte {offset:,}")
            yield message


def framed(metadata: bytes | bytearray) -> bytes:
    """What comes before a message's body in a stream."""
    padded = bytes(metadata) + bytes(-len(metadata) % 8)
    return _CONTINUATION + struct.pack("<i", len(padded)) + padded
