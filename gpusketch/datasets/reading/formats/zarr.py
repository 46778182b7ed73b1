"""Zarr stores of version 2 or 3, AnnData's among them."""

import contextlib
import functools
from pathlib import Path
from typing import Any

from gpusketch._extras import require
from gpusketch.datasets.reading.formats.hierarchy import Container, open_hierarchy
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import BadInput, Table

OPTIONS = ("dataset",)


def open_table(path: Path, options: ReadOptions) -> Table:
    opener = functools.partial(_open, path.absolute())
    return open_hierarchy(Container(str(path), opener, _child, _stored_bytes), options)


def _open(path: Path, stack: contextlib.ExitStack) -> Any:
    return _without_pickle(require("zarr").open(path, mode="r"))


def _child(group: Any, key: str) -> Any:
    return _without_pickle(group[key])


def _without_pickle(node: Any) -> Any:
    """Zarr would run a pickle codec that an array's metadata names."""
    if hasattr(node, "dtype"):
        metadata = node.metadata.to_dict()
        codecs = [metadata.get(key) for key in ("codecs", "filters", "compressor")]
        if "pickle" in repr(codecs).lower():
            raise BadInput(f"{node.store_path} holds pickled objects, which are never loaded")
    return node


def _stored_bytes(array: Any) -> float:
    return int(array.nbytes_stored())
