"""safetensors: a JSON table of offsets, then the entries by rows.

The library keeps those offsets to itself and maps the whole file, so it can serve neither a URL
nor a bound on memory.
"""

import functools
import json
import math
from typing import Any

import numpy as np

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


def open_table(location: Location, options: ReadOptions) -> Table:
    with location.open() as stream:
        length = int.from_bytes(stream.read(8), "little")
        if length > min(_LONGEST_TABLE, location.size - 8):
            raise EOFError(f"its header claims {length:,} bytes")
        tensors = json.loads(stream.read(length))
    tensors.pop("__metadata__", None)
    header_of = functools.partial(_header, location, 8 + length, tensors)
    shapes = {key: tuple(tensor["shape"]) for key, tensor in tensors.items()}
    key = choose_array(location.name, shapes, options)
    table = npy.array_table(
        f"{location.name}:{key}", location.opened, header_of(key), is_seekable=True
    )
    find_beside(
        table,
        options,
        lambda key: npy.column_of(key, location.opened, header_of(key)) if key in tensors else None,
    )
    return table


def _header(location: Location, start: int, tensors: dict[str, Any], key: str) -> npy.Header:
    name, tensor = f"{location.name}:{key}", tensors[key]
    if tensor["dtype"] == "BF16":
        import ml_dtypes

        dtype = np.dtype(ml_dtypes.bfloat16)
    elif tensor["dtype"] in _DTYPES:
        dtype = np.dtype(_DTYPES[tensor["dtype"]])
    else:
        raise BadInput(f"{name} has dtype {tensor['dtype']}; save it as BF16, F16 or F32")
    shape, (first, stop) = tuple(tensor["shape"]), tensor["data_offsets"]
    is_sound = all(type(size) is int and size >= 0 for size in (*shape, first))
    if not is_sound or stop - first != math.prod(shape) * dtype.itemsize:
        raise ValueError(f"the shape {shape} of {key!r} does not fit its bytes {first} to {stop}")
    return npy.checked(name, npy.Header(shape, False, dtype, start + first), location.size)
