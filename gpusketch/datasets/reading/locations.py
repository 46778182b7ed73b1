"""Where an input lies. Readers see a `Location`, and never ask whether it is on this machine."""

import contextlib
import hashlib
import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from gpusketch.datasets.common import BadInput


class Location(ABC):
    """A file or a folder. It holds nothing open, so it pickles."""

    name: str
    """For messages."""
    basename: str
    size: int
    is_folder: bool
    path: Path | None = None
    """Absolute; None at a URL."""
    has_version = True
    """Whether a change that keeps the size also changes the `stamp`."""

    @abstractmethod
    def open(self) -> IO[bytes]:
        """A stream that can seek, and whose reads are short only at its end."""

    @abstractmethod
    def files(self, under: str = "") -> dict[str, "Location"]:
        """All the files below a folder or below one in it, by their relative paths."""

    @abstractmethod
    def folder(self, under: str) -> "Location":
        """A folder in this one."""

    @abstractmethod
    def sibling(self, basename: str) -> "Location | None":
        """Another file in the same folder, if it is there."""

    @abstractmethod
    def stamp(self) -> list[str]:
        """The real place, and a digest of its present state that any write changes."""

    def opened(self, stack: contextlib.ExitStack) -> IO[bytes]:
        return stack.enter_context(self.open())

    def head(self, n_bytes: int) -> bytes:
        with self.open() as stream:
            return stream.read(n_bytes)


class Local(Location):
    path: Path

    def __init__(self, path: str | os.PathLike[str]) -> None:
        status = os.stat(path)
        self.name, self.path = str(Path(path)), Path(path).absolute()
        self.basename, self.size = self.path.name, status.st_size
        self.is_folder = stat.S_ISDIR(status.st_mode)
        if not (self.is_folder or stat.S_ISREG(status.st_mode)):
            raise BadInput(f"{path} is a pipe or a device; save its content to a file first")

    def open(self) -> IO[bytes]:
        return self.path.open("rb")

    def files(self, under: str = "") -> dict[str, Location]:
        def fail(error: OSError) -> None:
            raise error  # An unreadable folder must not pass for an empty one.

        found: dict[str, Location] = {}
        top = Path(self.name, under)
        for folder, _, names in os.walk(top, onerror=fail, followlinks=True):
            for name in names:
                path = Path(folder, name)
                # Other programs' hidden files come and go.
                if not name.startswith(".") or path.is_file():
                    found[path.relative_to(top).as_posix()] = Local(path)
        return found

    def folder(self, under: str) -> Location:
        return Local(Path(self.name, under))

    def sibling(self, basename: str) -> Location | None:
        path = Path(self.name).with_name(basename)
        return Local(path) if path.is_file() else None

    def stamp(self) -> list[str]:
        files = sorted(self.path.rglob("*")) if self.is_folder else [self.path]
        # The change time also moves when a tool restores the modification time.
        states = ((s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, files))
        return [os.path.realpath(self.path), digest_of(states)]


def digest_of(states: Iterable[object]) -> str:
    digest = hashlib.sha256()
    for state in states:
        digest.update(repr(state).encode())
    return digest.hexdigest()[:32]
