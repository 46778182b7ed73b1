"""Tables over anything that slices like an array: in memory, mapped, HDF5, Zarr or Dask."""

import contextlib
import mmap
from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import Csr, is_sparse
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.table import (
    Allocator,
    Block,
    Opener,
    Table,
    matrix_shape,
)


class DenseTable(Table):
    """The array that ``opener`` gives; ``like`` has its shape, dtype and chunks."""

    slices_columns = True

    def __init__(self, name: str, opener: Opener, like: Any) -> None:
        dtype = np.dtype(like.dtype)
        super().__init__(name, *matrix_shape(name, tuple(like.shape), dtype), dtype)
        self._opener = opener
        self.is_vector = len(like.shape) == 1
        if chunks := getattr(like, "chunksize", None) or getattr(like, "chunks", None):
            self.grain = 1 if self.is_vector else max(1, chunks[0]), max(1, chunks[-1])

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        array = self._handle
        where = columns if self.is_vector else (rows, columns)
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        if hasattr(array, "read_direct"):
            values = empty(shape, self.dtype)
            array.read_direct(values[0] if self.is_vector else values, where)
            return Block(values)
        values = array[where]
        if hasattr(values, "compute"):
            values = values.compute()
        if is_sparse(values):
            return Block(values.tocsr())
        values = np.asarray(arrays.to_host(values)).reshape(shape)
        if (mapping := _shared_mapping(array)) is not None:
            # Mapped pages count as resident until they are given back.
            copy = empty(shape, self.dtype)
            copy[...] = values
            mapping.madvise(mmap.MADV_DONTNEED)
            return Block(copy)
        return Block(values)

    def _open(self, stack: contextlib.ExitStack) -> Any:
        return self._opener(stack)


class CompressedTable(Table):
    """Sparse rows; ``opener`` gives the data, indices and indptr, as anything that slices."""

    def __init__(
        self, name: str, opener: Opener, shape: tuple[int, ...], dtype: Any, nonzeros: int
    ) -> None:
        n_rows, n_columns = matrix_shape(name, shape, dtype)
        super().__init__(name, n_rows, n_columns, arrays.working_dtype(dtype))
        self._opener, self.nonzeros, self.is_vector = opener, nonzeros, len(shape) == 1

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        from scipy.sparse import csr_array

        data, indices, indptr = self._handle
        offsets = arrays.to_host(indptr[rows.start : rows.stop + 1]).astype(np.int64)
        first, stop = int(offsets[0]), int(offsets[-1])
        if not 0 <= first <= stop <= min(data.shape[0], indices.shape[0]):
            raise ValueError(f"indptr points at the entries {first} to {stop}, which are not there")
        block = Csr(
            arrays.to_host(data[first:stop]).astype(self.dtype, copy=False),
            arrays.to_host(indices[first:stop]),
            offsets - first,
            (rows.stop - rows.start, self.n_columns),
        ).validated()
        index = np.int32 if max(*block.shape, stop - first) < 2**31 else np.int64
        parts = block.data, block.indices.astype(index, copy=False), block.indptr.astype(index)
        return Block(csr_array(parts, shape=block.shape))

    def _open(self, stack: contextlib.ExitStack) -> Any:
        return self._opener(stack)


def check_compressed(name: str, n_lines: int, data: Any, indices: Any, indptr: Any) -> None:
    """Refuse stored parts that cannot make up the ``n_lines`` that a header claims."""
    if indptr.shape != (n_lines + 1,) or len(data.shape) != 1 or data.shape != indices.shape:
        raise BadInput(
            f"{name} claims {n_lines:,} compressed rows or columns, but its indptr, indices and "
            f"data have the shapes {indptr.shape}, {indices.shape} and {data.shape}"
        )


def _shared_mapping(array: Any) -> Any:
    """The file mapping behind an array, unless dropping its pages would discard changes."""
    is_shared = False
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap):
            is_shared = array.mode != "c"
        array = array.base
    return array if is_shared and hasattr(array, "madvise") else None
