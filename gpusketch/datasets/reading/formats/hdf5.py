"""HDF5, with AnnData's .h5ad and Loom, through h5py."""

import contextlib
import gc
import importlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpusketch._extras import require
from gpusketch.datasets.common import BadInput, log
from gpusketch.datasets.reading.formats.container import Container, check_stored, refuse_absurd_size
from gpusketch.datasets.reading.formats.hierarchy import open_hierarchy
from gpusketch.datasets.reading.locations import Local, Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table

OPTIONS = ("dataset", "layout")
_DEEPEST = 8


class Hdf5(Container):
    def root(self, stack: contextlib.ExitStack) -> Any:
        with contextlib.suppress(ImportError):
            importlib.import_module("hdf5plugin")  # This registers its compression filters.
        target = self.location.path or _Uncollected(self.location.opened(stack))
        return stack.enter_context(require("h5py").File(target, "r"))

    def child(self, group: Any, key: str) -> Any:
        for name in filter(None, key.split("/")):
            link = group.get(name, getlink=True)
            if target := getattr(link, "filename", None):
                self._refuse_at_url(target)
                if group.get(name) is None:
                    raise BadInput(
                        f"{self.name}:{key} links to {target}:{link.path}, which is missing"
                    )
            group = group[name]
            if self.location.path is not None and Path(group.file.filename) != self.location.path:
                self._link(Path(group.file.filename))
        return group

    def listed(self, group: Any, name: str) -> Any:
        target = getattr(group.get(name, getlink=True), "filename", None)
        node = None if target and self.location.path is None else group.get(name)
        if node is None and target:
            log.warning("%s: %r links to %s, which cannot be opened", self.name, name, target)
        return node

    def check(self, name: str, array: Any) -> None:
        if array.is_virtual or array.external:
            self._refuse_at_url("other files")
        check_dataset(name, array, self._link)

    def _link(self, path: Path) -> None:
        if str(path) not in self.linked:
            self.linked[str(path)] = Local(path)

    def _refuse_at_url(self, target: str) -> None:
        if self.location.path is None:
            raise BadInput(
                f"{self.name} links to {target}, which a URL cannot follow; download them"
            )


class _Uncollected:
    """A stream that pauses garbage collection while it reads.

    h5py holds its lock meanwhile. If fsspec's thread then came to free an h5py object, each would
    wait for the other for ever.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.read, self.seek, self.tell = stream.read, stream.seek, stream.tell

    def readinto(self, buffer: Any) -> int:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return int(self._stream.readinto(buffer))
        finally:
            if was_enabled:
                gc.enable()


def open_table(location: Location, options: ReadOptions) -> Table:
    return open_hierarchy(Hdf5(location), options)


def check_dataset(name: str, array: Any, link: Callable[[Path], None], depth: int = 0) -> None:
    """As `Container.check`; ``link`` is told of the other files that hold the entries."""
    if not array.size:
        return
    if "MATLAB_class" in array.attrs:
        log.warning(
            "%s was written by MATLAB, whose rows are read as columns; see --transpose", name
        )
    if array.is_virtual:
        _check_virtual(name, array, link, depth)
    elif array.external:
        _check_external(name, array, link)
    else:
        n_bytes = int(array.id.get_storage_size())
        n_chunks = array.id.get_num_chunks() if array.chunks else int(n_bytes > 0)
        check_stored(name, array, n_bytes, n_chunks, array.chunks or array.shape)
        _check_filters(name, array)


def _check_virtual(name: str, array: Any, link: Callable[[Path], None], depth: int) -> None:
    h5py, own, n_mapped = require("h5py"), Path(array.file.filename), 0
    if depth > _DEEPEST:
        raise BadInput(f"{name} is a virtual dataset whose sources lead back to itself")
    for source in array.virtual_sources():
        is_open_ended = _is_open_ended(source.vspace)
        n_mapped += array.size if is_open_ended else source.vspace.get_select_npoints()
        if "%b" in source.file_name + source.dset_name:
            continue  # The dataset ends where this series of files does.
        path = own if source.file_name == "." else _source_path(own, source.file_name)
        what = f"{source.file_name}:{source.dset_name}"
        with contextlib.ExitStack() as stack:
            file: Any = (
                array.file if path == own else path and stack.enter_context(h5py.File(path, "r"))
            )
            if path is None or (part := file.get(source.dset_name)) is None:
                raise BadInput(f"{name} takes entries from {what}, which is missing")
            if not is_open_ended and not _covers(part, source):
                raise BadInput(
                    f"{name} takes more entries from {what} than its shape {part.shape} has"
                )
            link(Path(part.file.filename))
            check_dataset(what, part, link, depth + 1)
    refuse_absurd_size(name, array, n_mapped * array.dtype.itemsize // 10**6)
    if n_mapped < array.size:
        message = "%s has no source for %s of its entries, which are read as its fill value"
        log.warning(message, name, f"{array.size - n_mapped:,}")


def _is_open_ended(space: Any) -> bool:
    h5s = require("h5py").h5s
    is_regular = space.get_select_type() == h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    return is_regular and any(h5s.UNLIMITED in sizes for sizes in space.get_regular_hyperslab())


def _covers(part: Any, source: Any) -> bool:
    if source.src_space.get_select_type() == require("h5py").h5s.SEL_ALL:
        return bool(part.size >= source.vspace.get_select_npoints())
    last = source.src_space.get_select_bounds()[1]
    return len(last) == part.ndim and all(
        k < size for k, size in zip(last, part.shape, strict=True)
    )


def _source_path(own: Path, name: str) -> Path | None:
    """HDF5 tries an absolute name as it is, and then its last part as it would a relative one."""
    path = Path(name.replace("%%", "%"))
    relative = Path(path.name) if path.is_absolute() else path
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(own.parent))
    folders: list[str | Path] = [
        *filter(None, prefixes.split(os.pathsep)),
        own.parent,
        ".",
        own.resolve().parent,
    ]
    places = [path] * path.is_absolute() + [Path(folder, relative) for folder in folders]
    return next((place.absolute() for place in places if place.is_file()), None)


def _check_external(name: str, array: Any, link: Callable[[Path], None]) -> None:
    prefix = os.fsdecode(array.id.get_access_plist().get_efile_prefix())
    left = array.nbytes
    for file, offset, size in array.external:
        path, needed = Path(prefix, file).absolute(), min(size, left)
        if needed and (not path.is_file() or path.stat().st_size < offset + needed):
            raise BadInput(f"{name} takes entries from {file}, which is missing or truncated")
        if needed:
            link(path)
        left -= needed


def _check_filters(name: str, array: Any) -> None:
    settings = array.id.get_create_plist()
    for code, _, _, title in map(settings.get_filter, range(settings.get_nfilters())):
        if not require("h5py").h5z.filter_avail(code):
            try:
                array[(0,) * array.ndim]  # An optional filter may never have been applied.
            except OSError:
                raise BadInput(
                    f"{name} is compressed with the HDF5 plugin {code} "
                    f"({title.decode(errors='replace')[:40] or 'unnamed'}); "
                    "run pip install hdf5plugin"
                ) from None
