"""What a caller names as the input, resolved once into a value."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gpusketch.datasets.common import is_zarr
from gpusketch.datasets.reading.detection import format_of
from gpusketch.datasets.reading.table import ARRAY_NAME


class Part(NamedTuple):
    """A file, or an array that the caller holds."""

    item: Any
    format: str
    name: str


@dataclass(frozen=True)
class Source:
    parts: tuple[Part, ...]
    paths: tuple[Path, ...]
    """The files that no output may replace."""
    stamps: list[list[str]] | None = None
    """What changes whenever a file does; None for an array, whose changes leave no trace."""

    @property
    def array(self) -> Any:
        """None if the source is files."""
        return self.parts[0].item if self.stamps is None else None

    @property
    def name(self) -> str:
        return self.parts[0].name

    @property
    def format(self) -> str | None:
        """That of the first file."""
        return None if self.stamps is None else self.parts[0].format

    def has_changed(self) -> bool:
        return self.stamps is not None and self.stamps != list(map(_stamp, self.paths))


def resolve(source: Any) -> Source:
    """A path, several paths or an array as a `Source`."""
    if isinstance(source, Source):
        return source
    items = source if isinstance(source, list | tuple) else [source]
    if not items:
        raise ValueError("the list of inputs is empty")
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return Source((Part(source, "arrays", ARRAY_NAME),), _backing_files(source))
    paths = tuple(map(Path, items))
    stamps = list(map(_stamp, paths))
    return Source(tuple(Part(path, format_of(path), str(path)) for path in paths), paths, stamps)


def _backing_files(array: Any) -> tuple[Path, ...]:
    """The file behind a mapped, HDF5 or Zarr array."""
    owners = array, getattr(array, "base", None), getattr(array, "file", None)
    names = [getattr(owner, "filename", None) for owner in owners]
    names.append(getattr(getattr(array, "store", None), "root", None))
    return tuple(Path(name) for name in names if isinstance(name, str | os.PathLike))


def _stamp(path: Path) -> list[str]:
    """The real path, and a digest that any write to the input changes."""
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if is_zarr(path) else [path]:
        # The change time also moves when a tool restores the modification time.
        status = file.stat()
        digest.update(repr((status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode())
    return [os.path.realpath(path), digest.hexdigest()[:32]]
