"""Array handling, and tables that are kept on the device."""

import functools
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

import cupy

from gpusketch.arrays import Array, Csr, DType, address
from gpusketch.backends.cache import TableCache

from . import recording
from .graphs import look_up
from .launch import kernel, limits, matrix
from .plans.device import SMALL_TABLE_BYTES, THREADS, WARP, ceil_div, forget_too

T = TypeVar("T")
STAGE_BYTES = 64 << 20
_PER_THREAD_STREAM = 2  # cudaStreamPerThread: one handle, but a stream for each thread.
_tables = TableCache()


def reads_directly(X: Array) -> bool:
    if X.dtype.char not in "eEfd" or (X.shape[1] > 1 and X.strides[1] != X.itemsize):
        return False
    return bool(address(X) % X.itemsize == 0 and X.strides[0] % X.itemsize == 0)


def stage(X: Array, dtype: DType) -> Array:
    return X.astype(dtype, order="C")


def store(rows: Array, out: Array) -> None:
    out[...] = rows


def for_each(work: Callable[[T], None], items: Sequence[T]) -> None:
    for item in items:
        work(item)


def current_stream() -> tuple[int, int, int | None]:
    """What tells the current stream from every other: its device, handle and thread."""
    handle = cupy.cuda.get_current_stream().ptr
    thread = threading.get_ident() if handle == _PER_THREAD_STREAM else None
    return cupy.cuda.runtime.getDevice(), handle, thread


def cached(key: Hashable, build: Callable[[], T], store: TableCache | None = None) -> T:
    """Each stream has its own copy, since CuPy reuses freed memory in stream order only.

    So a table may be evicted at any time, even while a kernel that reads it is still queued.
    """

    def build_and_wait() -> T:
        with recording.into(None):
            table = build()
        cupy.cuda.get_current_stream().synchronize()  # A later stream may get the same handle.
        return table

    table = look_up(store or _tables, key, current_stream(), build_and_wait)
    if made := recording.active():
        made.add_table(table)
    return table


@functools.cache
def _large_tables(device: int) -> TableCache:
    return TableCache(limits().large_table_bytes)


forget_too(_large_tables)


def large_tables() -> TableCache:
    """The current device's store for tables that grow with the length of a row."""
    return _large_tables(cupy.cuda.runtime.getDevice())


def cached_batch(key: Hashable, build: Callable[[], T], total_bytes: float) -> T:
    """One batch of a table that takes ``total_bytes`` in all.

    If no store can hold all of it, the latest batches are kept among the small tables.
    """
    if total_bytes <= SMALL_TABLE_BYTES or not limits().can_keep(total_bytes):
        return cached(key, build)
    try:
        return cached(key, build, large_tables())
    except MemoryError:  # The caller's own arrays come first.
        large_tables().clear()
    cupy.get_default_memory_pool().free_all_blocks()  # For PyTorch's allocator.
    return build()


class CsrRows(NamedTuple):
    """Compressed rows, as the struct of this name in csr.cuh takes them."""

    data: Array
    indices: Array
    starts: Array
    ends: Array
    n_rows: int
    is_wide: bool


def csr_rows(X: Csr) -> CsrRows:
    indptr = X.indptr
    return CsrRows(X.data, X.indices, indptr, indptr[1:], len(indptr) - 1, indptr.itemsize == 8)


def csr_to_rows(X: Csr, out: Array) -> None:
    out.fill(0)
    blocks = ceil_div(len(out) * WARP, THREADS)
    kernel("dense.cu", "csr_to_rows", out)(blocks, THREADS, X=csr_rows(X), out=matrix(out))
