"""HDF5 and AnnData's .h5ad, through h5py."""

import contextlib
import functools
import math
import operator
from pathlib import Path
from typing import Any

from gpusketch._extras import require
from gpusketch.datasets.reading.formats.hierarchy import Container, open_hierarchy
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table

OPTIONS = ("dataset",)


def open_table(path: Path, options: ReadOptions) -> Table:
    opener = functools.partial(_open, path.absolute())
    return open_hierarchy(Container(str(path), opener, operator.getitem, _stored_bytes), options)


def _open(path: Path, stack: contextlib.ExitStack) -> Any:
    return stack.enter_context(require("h5py").File(path, "r"))


def _stored_bytes(dataset: Any) -> float:
    return math.inf if dataset.is_virtual else int(dataset.id.get_storage_size())
