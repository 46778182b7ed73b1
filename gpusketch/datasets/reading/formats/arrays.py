"""An array that the caller holds."""

import contextlib
import math
from pathlib import Path
from typing import Any

from gpusketch import arrays
from gpusketch.arrays import Csr
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.formats import hdf5, zarr
from gpusketch.datasets.reading.locations import Local
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.sliced import CompressedTable, DenseTable
from gpusketch.datasets.reading.table import ARRAY_NAME, Table

OPTIONS = ()


def open_table(source: Any, options: ReadOptions) -> Table:
    library = type(source).__module__.partition(".")[0]
    if library in ("h5py", "zarr", "dask"):
        if not hasattr(source, "dtype"):
            raise BadInput(f"the source is a {type(source).__name__}; pass one array")
        if any(math.isnan(size) for size in source.shape):
            raise BadInput("the Dask array's size is unknown; call compute_chunk_sizes() first")
        if library == "h5py":
            hdf5.check_dataset(ARRAY_NAME, source, lambda path: None)
        if library == "zarr" and isinstance(root := getattr(source.store, "root", None), Path):
            zarr.check_array(ARRAY_NAME, source, Local(root))
        return DenseTable(ARRAY_NAME, _Held(source), source)
    try:
        operand = arrays.unwrap(source, ARRAY_NAME)
    except (TypeError, ValueError) as error:
        raise BadInput(str(error)) from None
    arrays.wait_for(operand.values)
    array = operand.array
    if isinstance(array, Csr):
        parts = array.data, array.indices, array.indptr
        return CompressedTable(
            ARRAY_NAME, _Held(parts), array.shape, operand.dtype, len(array.data)
        )
    return DenseTable(ARRAY_NAME, _Held(array), array)


class _Held:
    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self, stack: contextlib.ExitStack) -> Any:
        return self._value
