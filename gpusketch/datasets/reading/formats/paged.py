"""An Arrow file as memory that the system pages in, so that no batch has to be held whole."""

import contextlib
import io
import mmap
import tempfile
from abc import ABC, abstractmethod
from typing import IO, Any

from gpusketch._extras import require
from gpusketch.datasets.reading.locations import Location

LARGE_BYTES = 16 << 20
STEP_BYTES = 4 << 20


class Paged(ABC):
    mapping: mmap.mmap | None = None
    is_pending = False
    """Whether the last read gave only room for its bytes, until `fetch`."""

    @abstractmethod
    def source(self, start: int) -> Any:
        """What PyArrow reads the file from."""

    def fetch(self) -> None:
        self.is_pending = False

    def release(self) -> None:
        """Mapped pages count as resident until they are given back."""
        if self.mapping is not None:
            self.mapping.madvise(mmap.MADV_DONTNEED)


class Mapped(Paged):
    def __init__(self, stream: IO[bytes]) -> None:
        self.mapping = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)

    def source(self, start: int) -> Any:
        return require("pyarrow").py_buffer(self.mapping).slice(start)


class Spooled(Paged):
    """A long read from a URL goes to a temporary file, and only if its bytes are then needed."""

    closed = False

    def __init__(self, location: Location, stack: contextlib.ExitStack) -> None:
        self._stream, self._size = location.opened(stack), location.size
        self._stack = stack.enter_context(contextlib.ExitStack())

    def source(self, start: int) -> Any:
        self._stream.seek(start)
        return self

    def read(self, n_bytes: int) -> bytes | mmap.mmap:
        n_bytes = min(n_bytes, max(0, self._size - self._stream.tell()))
        self.is_pending = n_bytes > LARGE_BYTES
        if not self.is_pending:
            return self._stream.read(n_bytes)
        self._stack.close()
        self._spill = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._spill.truncate(n_bytes)
        self.mapping = mmap.mmap(self._spill.fileno(), 0, access=mmap.ACCESS_READ)
        self._stream.seek(n_bytes, io.SEEK_CUR)
        return self.mapping

    def fetch(self) -> None:
        if self.is_pending and self.mapping is not None:
            n_bytes = len(self.mapping)
            self._stream.seek(-n_bytes, io.SEEK_CUR)
            for done in range(0, n_bytes, STEP_BYTES):
                self._spill.write(self._stream.read(min(STEP_BYTES, n_bytes - done)))
            self._spill.flush()
        super().fetch()


def open_paged(location: Location, stack: contextlib.ExitStack) -> Paged | None:
    """None on a system that cannot give pages back."""
    if not hasattr(mmap, "MADV_DONTNEED"):
        return None
    return Mapped(location.opened(stack)) if location.path else Spooled(location, stack)
