"""Output formats, and the way from a store of results to a published file."""

import contextlib
import errno
import math
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpusketch._extras import require
from gpusketch.arrays import DType
from gpusketch.datasets.common import BATCH_BYTES
from gpusketch.datasets.writing import disk, exports
from gpusketch.datasets.writing.stores import NpyStore, Store, ZarrStore
from gpusketch.datasets.writing.workspace import SIDECAR, Workspace, companion

_FORMATS = {
    ".npy": "npy",
    ".zarr": "zarr",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".parquet": "parquet",
    ".csv": "csv",
    ".tsv": "csv",
}
_LIBRARIES = {"zarr": "zarr", "hdf5": "h5py", "parquet": "pyarrow", "csv": "pyarrow"}


def output_format(output: Path) -> str:
    """The format that the extension names, once its library is known to be there."""
    if re.match(r"[A-Za-z][\w+.-]+:/", output.as_posix()):
        raise ValueError("the output cannot be a URL; write it to a local path, and copy it")
    name = _FORMATS.get(output.suffix.lower())
    if name is None:
        raise ValueError(f"the output {output} must end in one of {', '.join(_FORMATS)}")
    if name in _LIBRARIES:
        require(_LIBRARIES[name])
    return name


def store_for(
    output: Path,
    folder: Path,
    shape: tuple[int, ...],
    dtype: DType,
    batch_rows: int,
    roles: tuple[str, ...] = (),
) -> Store:
    name = output_format(output)
    if dtype.kind == "c" and name in ("csv", "parquet"):
        raise ValueError(
            f"the result is complex, which {output} cannot hold; use .npy, .zarr or .h5"
        )
    return (ZarrStore if name == "zarr" else NpyStore)(folder, shape, dtype, batch_rows, roles)


def create_store(output: Path, store: Store) -> None:
    copies = 2 if output_format(output) in exports.EXPORTS else 1
    needed = copies * math.prod(store.shape) * store.dtype.itemsize
    if needed > (free := shutil.disk_usage(output.parent).free):
        message = f"shape {store.shape} needs {needed:,} bytes, but the disk has {free:,} free"
        raise OSError(errno.ENOSPC, message, str(output))
    store.create()


def finish(workspace: Workspace, store: Store, sidecar: Any = None) -> None:
    """Convert a full, synced store to the output's format, and publish it."""
    store.tidy()
    staged, attachments = store.path, {}
    export = exports.EXPORTS.get(output_format(workspace.output))
    if export is not None:
        assert isinstance(store, NpyStore)
        staged = store.folder / f"output{workspace.output.suffix.lower()}"
        try:
            export(staged, store)
        except BaseException:
            staged.unlink(missing_ok=True)  # It is of no use, and may be what filled the disk.
            raise
    else:
        for role, dtype in exports.carried_dtypes(store).items():
            attachments[companion(role)] = path = store.folder / f"carried{companion(role)}"
            exports.write_companion(path, store, role, dtype)
    for path in (staged, *attachments.values()):
        disk.sync(path)
    if sidecar is not None:
        attachments[SIDECAR] = store.folder / "sketch.json"
        disk.write_json(attachments[SIDECAR], sidecar, indent=2)
    workspace.publish(staged, attachments)


@contextlib.contextmanager
def naming(output: Path) -> Iterator[None]:
    """A failed write carries no file name, so give it the output's."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(error.errno, error.strerror, str(output)) from None
        raise


class Writer:
    def __init__(self, store: Store) -> None:
        self._store, self.n_written = store, 0

    def append(self, rows: Any) -> None:
        """Add the next rows, or one row."""
        rows = np.atleast_2d(rows)
        n_rows, width = self._store.n_rows, self._store.shape[-1]
        if rows.shape[1] != width or self.n_written + len(rows) > n_rows:
            raise ValueError(f"{rows.shape} more do not fit in an output of {(n_rows, width)}")
        if rows.size:
            self._store.write_rows(self.n_written, rows)
        self.n_written += len(rows)


@contextlib.contextmanager
def open_writer(
    output: str | os.PathLike[str],
    shape: tuple[int, ...],
    dtype: Any,
    *,
    force: bool = False,
    inputs: Iterable[str | os.PathLike[str]] = (),
) -> Iterator[Writer]:
    """Write an array row by row. It appears under its name only after a clean exit."""
    path, dtype, shape = Path(output), np.dtype(dtype), tuple(map(int, shape))
    batch_rows = max(1, min(shape[0], BATCH_BYTES // (shape[-1] * dtype.itemsize)))
    with naming(path), Workspace(path, inputs, force) as workspace:
        workspace.check_replaceable()
        workspace.check_leftovers()
        if workspace.keep and not (force or workspace.was_published):
            raise ValueError(f"an embed into {path} is unfinished; pass --force to discard it")
        workspace.clear()
        store = store_for(path, workspace.folder / "rows", shape, dtype, batch_rows)
        create_store(path, store)
        yield (writer := Writer(store))
        if writer.n_written != store.n_rows:
            raise ValueError(f"only {writer.n_written} of {store.n_rows} rows of {path} were given")
        store.sync(range(store.n_batches))
        finish(workspace, store)
