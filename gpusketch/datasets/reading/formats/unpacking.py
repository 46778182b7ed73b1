"""Large Arrow batches, fetched and unpacked into temporary files instead of into memory.

PyArrow unpacks a record batch whole, and Feather's have 65,536 rows. So each buffer is unpacked
here, a little at a time, and the batch is handed on with its buffers marked as uncompressed.
"""

import struct
import tempfile
from collections.abc import Iterator
from typing import IO, Any

from gpusketch._extras import require
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.formats import paged
from gpusketch.datasets.reading.formats.arrow_messages import FlatBuffer, Messages, framed
from gpusketch.datasets.reading.formats.paged import Mapped, Paged, Spooled

_UNCOMPRESSED = struct.pack("<q", -1)
# The numbers of fields in the tables Message and RecordBatch of Arrow's Message.fbs.
_HEADER, _BODY_LENGTH = 2, 3
_LENGTH, _BUFFERS, _COMPRESSION = 0, 2, 3


class _Batch:
    """What a record batch's metadata says of its body."""

    def __init__(self, message: Any) -> None:
        self._table = table = FlatBuffer(message.metadata)
        self.metadata, self._body = table.data, message.body
        header = table.follow(table.field(table.root, _HEADER))
        length, compression = (table.field(header, k) for k in (_LENGTH, _COMPRESSION))
        self.n_rows = length and table.number("q", length)
        self.is_large = False
        if compression:
            codec = table.field(table.follow(compression), 0)
            self._codec = "zstd" if codec and self.metadata[codec] else "lz4"
            self._spans = table.records(header, _BUFFERS, 2)
            self.is_large = sum(self._sizes()) > paged.LARGE_BYTES

    def unpack(self, spill: IO[bytes], pages: Paged) -> None:
        """Write the new body, and make ``metadata`` describe it."""
        for span, size in zip(self._spans, self._sizes(), strict=True):
            start = spill.tell()
            if span[1]:
                stream = require("pyarrow").BufferReader(self._body.slice(span[0] + 8, span[1] - 8))
                if size >= 0:
                    stream = require("pyarrow").CompressedInputStream(stream, self._codec)
                spill.write(_UNCOMPRESSED)
                while block := stream.read(paged.STEP_BYTES):
                    spill.write(block)
                    pages.release()
                if size >= 0 and spill.tell() != start + 8 + size:
                    raise ValueError(f"a buffer does not unpack to its {size:,} bytes")
            span[:] = start, spill.tell() - start
            spill.write(bytes(-spill.tell() % 8))
        spill.flush()
        body_length = self._table.field(self._table.root, _BODY_LENGTH)
        struct.pack_into("<q", self.metadata, body_length, spill.tell())

    def _sizes(self) -> list[int]:
        spans = self._spans.tolist()
        return [length and struct.unpack_from("<q", self._body, at)[0] for at, length in spans]


def sizes_if_large(pages: Paged, messages: Messages) -> list[int] | None:
    """The rows of each record batch, if they are worth reading here."""
    sizes, is_large = [], False
    try:
        for message in messages.of(pages):
            if message.type == "record batch":
                batch = _Batch(message)
                sizes.append(batch.n_rows)
                is_large |= pages.is_pending or batch.is_large
                if not is_large and isinstance(pages, Spooled):
                    break  # The others are alike, and looking would fetch them all.
            pages.release()
    except (OSError, ValueError) as error:
        if isinstance(error, BadInput) or getattr(error, "errno", None) is not None:
            raise
        return None  # PyArrow's own reader may still manage, or will name the fault.
    return sizes if is_large else None


class Unpacked:
    """The file as an Arrow stream, from the record batch ``first`` on."""

    closed = False

    def __init__(self, pages: Paged, messages: Messages, first: int) -> None:
        self._pages = self._body = pages
        self._parts, self._rest = self._stream(messages, first), memoryview(b"")

    def release(self) -> None:
        self._pages.release()
        self._body.release()

    def read(self, n_bytes: int) -> memoryview:
        if n_bytes and not self._rest:
            self._rest = memoryview(next(self._parts, b""))
        part, self._rest = self._rest[:n_bytes], self._rest[n_bytes:]
        return part

    def _stream(self, messages: Messages, first: int) -> Iterator[Any]:
        pages = self._pages
        for message in messages.of(pages):
            is_batch = message.type == "record batch"
            if is_batch and (first := first - 1) >= 0:
                pages.release()
                continue
            pages.fetch()
            metadata, body = bytearray(message.metadata), message.body
            if is_batch and (batch := _Batch(message)).is_large:
                with tempfile.TemporaryFile() as spill:
                    batch.unpack(spill, pages)
                    self._body = Mapped(spill)
                metadata, body = batch.metadata, self._body.source(0)
            yield framed(metadata)
            if body:
                yield body
