"""Large compressed Arrow batches, unpacked into a temporary file instead of into memory.

PyArrow unpacks a record batch whole, and Feather's have 65,536 rows. So each buffer is unpacked
here, a little at a time, and the batch is handed on with its buffers marked as uncompressed.
"""

import mmap
import struct
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from gpusketch._extras import require

_LARGE_BYTES = 16 << 20
_STEP_BYTES = 4 << 20
_UNCOMPRESSED = struct.pack("<q", -1)
# The numbers of fields in the tables Message and RecordBatch of Arrow's Message.fbs.
_HEADER, _BODY_LENGTH = 2, 3
_LENGTH, _BUFFERS, _COMPRESSION = 0, 2, 3


class _Batch:
    """What a record batch's metadata says of its body."""

    def __init__(self, message: Any) -> None:
        self.metadata, self._body = bytearray(message.metadata), message.body
        self._root = self._follow(0)
        header = self._follow(self._field(self._root, _HEADER))
        length, compression = (self._field(header, k) for k in (_LENGTH, _COMPRESSION))
        self.n_rows = length and self._number("q", length)
        self.is_large = False
        if compression:
            codec = self._field(self._follow(compression), 0)
            self._codec = "zstd" if codec and self.metadata[codec] else "lz4"
            vector = self._follow(self._field(header, _BUFFERS))
            spans = np.frombuffer(self.metadata, "<i8", 2 * self._number("I", vector), vector + 4)
            self._spans = spans.reshape(-1, 2)
            self.is_large = sum(self._sizes()) > _LARGE_BYTES

    def unpack(self, spill: IO[bytes], pages: mmap.mmap) -> None:
        """Write the new body, and make ``metadata`` describe it."""
        for span, size in zip(self._spans, self._sizes(), strict=True):
            start = spill.tell()
            if span[1]:
                stream = require("pyarrow").BufferReader(self._body.slice(span[0] + 8, span[1] - 8))
                if size >= 0:
                    stream = require("pyarrow").CompressedInputStream(stream, self._codec)
                spill.write(_UNCOMPRESSED)
                while block := stream.read(_STEP_BYTES):
                    spill.write(block)
                    pages.madvise(mmap.MADV_DONTNEED)
                if size >= 0 and spill.tell() != start + 8 + size:
                    raise ValueError(f"a buffer does not unpack to its {size:,} bytes")
            span[:] = start, spill.tell() - start
            spill.write(bytes(-spill.tell() % 8))
        spill.flush()
        struct.pack_into("<q", self.metadata, self._field(self._root, _BODY_LENGTH), spill.tell())

    def _sizes(self) -> list[int]:
        spans = self._spans.tolist()
        return [length and struct.unpack_from("<q", self._body, at)[0] for at, length in spans]

    def _number(self, code: str, position: int) -> int:
        return int(struct.unpack_from(f"<{code}", self.metadata, position)[0])

    def _follow(self, position: int) -> int:
        return position + self._number("I", position)

    def _field(self, table: int, number: int) -> int:
        """Where a field of a FlatBuffers table lies; 0 if it has its default value."""
        offsets, entry = table - self._number("i", table), 4 + 2 * number
        offset = self._number("H", offsets + entry) if entry < self._number("H", offsets) else 0
        return offset and table + offset


def sizes_if_large(pages: mmap.mmap) -> list[int] | None:
    """The rows of each record batch, if any batch is worth unpacking here."""
    sizes, is_large = [], False
    try:
        for message in _messages(pages):
            if message.type == "record batch":
                batch = _Batch(message)
                sizes.append(batch.n_rows)
                is_large |= batch.is_large
            pages.madvise(mmap.MADV_DONTNEED)
    except (OSError, ValueError):  # Some writers' files can only be read from their footers.
        return None
    return sizes if is_large else None


class Unpacked:
    """The mapped file as an Arrow stream, from the record batch ``first`` on."""

    closed = False

    def __init__(self, pages: mmap.mmap, first: int) -> None:
        self.mappings = [pages]
        self._parts, self._rest = self._stream(pages, first), memoryview(b"")

    def read(self, n_bytes: int) -> memoryview:
        if n_bytes and not self._rest:
            self._rest = memoryview(next(self._parts, b""))
        part, self._rest = self._rest[:n_bytes], self._rest[n_bytes:]
        return part

    def _stream(self, pages: mmap.mmap, first: int) -> Iterator[Any]:
        for message in _messages(pages):
            batch = _Batch(message) if message.type == "record batch" else None
            if batch is not None and (first := first - 1) >= 0:
                pages.madvise(mmap.MADV_DONTNEED)
            elif batch is None or not batch.is_large:
                yield message.serialize()
            else:
                with tempfile.TemporaryFile() as spill:
                    batch.unpack(spill, pages)
                    body = mmap.mmap(spill.fileno(), 0, access=mmap.ACCESS_READ)
                self.mappings = [pages, body]
                yield struct.pack("<ii", -1, len(batch.metadata)) + batch.metadata
                yield body


def _messages(pages: mmap.mmap) -> Any:
    """A file is a stream between a signature and a footer."""
    arrow = require("pyarrow")
    start = 8 if pages[:6] == b"ARROW1" else 0
    return arrow.ipc.MessageReader.open_stream(arrow.py_buffer(pages).slice(start))
