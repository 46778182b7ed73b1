"""The formats of big-ann-benchmarks and DiskANN: two 32-bit sizes, then the entries by rows."""

import struct

import numpy as np

from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.detection import suffix_of
from gpusketch.datasets.reading.formats import npy
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table

OPTIONS = ()
_DTYPES = {".fbin": "<f4", ".f16bin": "<f2", ".ibin": "<i4", ".u8bin": "u1", ".i8bin": "i1"}
_SIZES = struct.Struct("<II")


def open_table(location: Location, options: ReadOptions) -> Table:
    name, dtype = location.name, np.dtype(_DTYPES[suffix_of(location.basename)])
    shape = _SIZES.unpack(location.head(_SIZES.size))
    header = npy.checked(name, npy.Header(shape, False, dtype, _SIZES.size), location.size)
    if extra := location.size - _SIZES.size - shape[0] * shape[1] * dtype.itemsize:
        raise BadInput(
            f"{name} has {extra:,} bytes more than the shape {shape} of {dtype} needs; "
            "its header or its extension is wrong"
        )
    return npy.array_table(name, location.opened, header, is_seekable=True)
