"""What a caller names as the input, resolved once into a value."""

import dataclasses
import errno
import glob
import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, NamedTuple

from gpusketch.datasets.common import ZARR_MARKERS, log
from gpusketch.datasets.reading import folders
from gpusketch.datasets.reading.detection import format_of
from gpusketch.datasets.reading.locations import Local, Location
from gpusketch.datasets.reading.remote import Remote
from gpusketch.datasets.reading.table import ARRAY_NAME, NoRows


class Part(NamedTuple):
    item: Any
    """A `Location`, or an array that the caller holds."""
    format: str
    name: str


@dataclass(frozen=True)
class Stamped:
    """Files, with the state that they were found in."""

    files: Sequence[Location] = ()
    stamps: list[list[str]] = dataclasses.field(default_factory=list)

    @classmethod
    def now(cls, files: Sequence[Location]) -> "Stamped":
        return cls(files, [file.stamp() for file in files])

    def has_changed(self) -> bool:
        try:
            return self.stamps != Stamped.now(self.files).stamps
        except FileNotFoundError:
            return True


@dataclass(frozen=True)
class Source:
    parts: tuple[Part, ...]
    paths: tuple[Path, ...]
    """The local files and folders that no output may replace or join."""
    found: Stamped = dataclasses.field(default_factory=Stamped)

    @property
    def array(self) -> Any:
        """None if the source is files."""
        return None if self.found.files else self.parts[0].item

    @property
    def name(self) -> str:
        return self.parts[0].name

    @property
    def format(self) -> str | None:
        """That of the first file."""
        return self.parts[0].format if self.found.files else None

    @property
    def stamps(self) -> list[list[str]] | None:
        """None if a change could leave no trace, as one to an array does."""
        files = self.found.files
        return self.found.stamps if files and all(file.has_version for file in files) else None


def resolve(source: Any) -> Source:
    """Paths, URLs, patterns and folders, or one array, as a `Source`."""
    if isinstance(source, Source):
        return source
    items = source if isinstance(source, list | tuple) else [source]
    if not items:
        raise ValueError("the list of inputs is empty")
    if not all(isinstance(item, str | os.PathLike) for item in items):
        pandas = sys.modules.get("pandas")
        if pandas is not None and isinstance(source, pandas.DataFrame):
            return Source((Part(source, "frame", ARRAY_NAME),), ())
        return Source((Part(source, "arrays", ARRAY_NAME),), _backing_files(source))
    named = [location for item in items for location in _locations(item)]
    files = [file for location in named for file in _files_of(location)]
    files = [file for file in files if not folders.is_listed_marker(file.basename)] or files
    found, parts, empty = Stamped.now(files), [], []
    for file in files:
        try:
            parts.append(Part(file, "zarr" if file.is_folder else format_of(file), file.name))
        except NoRows as error:
            empty.append(error)
        if not file.has_version:
            log.warning("the server gives no version of %s, so this run cannot resume", file.name)
    if not parts:
        raise empty[0]
    for reason in empty:
        log.warning("%s, and is passed over", reason)
    paths = dict.fromkeys(location.path for location in (*named, *files) if location.path)
    return Source(tuple(parts), tuple(paths), found)


def is_url(item: object) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+(::\w+)*://", str(item)) is not None


def _locations(item: Any) -> list[Location]:
    if is_url(item) and not str(item).startswith("file://"):
        matches = Remote.matching(str(item))
    else:
        path = os.fspath(item).removeprefix("file://")
        if os.path.lexists(path) or "*" not in path:
            return [Local(path)]
        matches = [Local(match) for match in glob.glob(path, recursive=True)]
    if not matches:
        raise FileNotFoundError(errno.ENOENT, "nothing matches this pattern", str(item))
    # ** matches a folder and also what is in it.
    by_path = {PurePath(match.name): match for match in matches}
    matches = [match for path, match in by_path.items() if by_path.keys().isdisjoint(path.parents)]
    return sorted(matches, key=lambda match: folders.natural_order(match.name))


def _files_of(location: Location) -> Iterator[Location]:
    """A Zarr store counts as one file."""
    if not location.is_folder or not (files := location.files()).keys().isdisjoint(ZARR_MARKERS):
        yield location
        return
    stores = {path.parent for path in map(PurePosixPath, files) if path.name in ZARR_MARKERS}
    if stores:
        files = {
            key: file
            for key, file in files.items()
            if stores.isdisjoint(PurePosixPath(key).parents)
        }
        for store in stores:
            if stores.isdisjoint(store.parents):
                files[str(store)] = location.folder(str(store))
    yield from folders.shards_in(location.name, files)


def _backing_files(array: Any) -> tuple[Path, ...]:
    """The file behind a mapped, HDF5 or Zarr array."""
    owners = array, getattr(array, "base", None), getattr(array, "file", None)
    names = [getattr(owner, "filename", None) for owner in owners]
    names.append(getattr(getattr(array, "store", None), "root", None))
    return tuple(Path(name) for name in names if isinstance(name, str | os.PathLike))
