"""safetensors. The library reads the table of tensors, and the entries are read as those of .npy.

The library's own slices need a local file, and PyTorch for bfloat16.
"""

import contextlib
import math
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusketch._extras import require
from gpusketch.arrays import DType
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.formats import npy
from gpusketch.datasets.reading.formats.choosing import choose_array
from gpusketch.datasets.reading.labels import find_beside
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table

OPTIONS = ("dataset",)
_LONGEST_TABLE = 100_000_000  # The format's own limit.
_DTYPES = {"BOOL": "?", "C64": "<c8"} | {
    f"{kind.upper()}{8 * size}": f"<{kind}{size}"
    for kind, sizes in (("u", (1, 2, 4, 8)), ("i", (1, 2, 4, 8)), ("f", (2, 4, 8)))
    for size in sizes
}


class _Tensor(NamedTuple):
    shape: tuple[int, ...]
    dtype: str
    offset: int


def open_table(location: Location, options: ReadOptions) -> Table:
    tensors = _tensors(location)

    def header_of(key: str) -> npy.Header:
        shape, dtype, offset = tensors[key]
        return npy.Header(shape, False, _dtype(f"{location.name}:{key}", dtype), offset)

    key = choose_array(location.name, {key: t.shape for key, t in tensors.items()}, options)
    table = npy.array_table(
        f"{location.name}:{key}", location.opened, header_of(key), is_seekable=True
    )
    find_beside(
        table,
        options,
        lambda key: npy.column_of(key, location.opened, header_of(key)) if key in tensors else None,
    )
    return table


def _tensors(location: Location) -> dict[str, _Tensor]:
    """The library tells no offsets, but checks that the tensors fill the file without gaps."""
    tensors, offset = {}, 8 + int.from_bytes(location.head(8), "little")
    with (
        _local(location, min(offset, 8 + _LONGEST_TABLE)) as path,
        require("safetensors").safe_open(path, "numpy") as file,
    ):
        for key in file.offset_keys():
            view = file.get_slice(key)
            tensors[key] = tensor = _Tensor(tuple(view.get_shape()), view.get_dtype(), offset)
            bits = int([*re.findall(r"\d+", tensor.dtype), 8][0])  # Only BOOL names none.
            offset += math.prod(tensor.shape) * bits // 8
    if offset != location.size:
        raise ValueError(f"its tensors end at byte {offset:,} of {location.size:,}")
    return tensors


@contextlib.contextmanager
def _local(location: Location, n_bytes: int) -> Iterator[Path]:
    """For a URL, a file of the same size with the first bytes, and a hole in place of the rest."""
    if location.path is not None:
        yield location.path
        return
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "head")).open("wb") as file:
            file.write(location.head(n_bytes))
            file.truncate(location.size)
        yield path


def _dtype(name: str, dtype: str) -> DType:
    if dtype == "BF16":
        import ml_dtypes

        bfloat16: DType = np.dtype(ml_dtypes.bfloat16)
        return bfloat16
    if dtype not in _DTYPES:
        raise BadInput(f"{name} has dtype {dtype}; save it as BF16, F16 or F32")
    return np.dtype(_DTYPES[dtype])
