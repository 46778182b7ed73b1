"""Bring input into the layout that the kernels read."""

from collections.abc import Callable, Hashable

import numpy as np

from gpusketch.arrays import Array, Csr, DType
from gpusketch.backends.cache import TableCache

from . import vector as v
from .blocks import load16, store_block, transpose
from .compiler import kernel, pitch
from .threads import for_each as for_each
from .threads import for_spans
from .vector import LANES

STAGE_BYTES = 8 << 20
tables = TableCache()

_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))


def reads_directly(X: Array) -> bool:
    flags = X.flags
    if flags.c_contiguous:
        return X.dtype in _FLOATS and flags.aligned
    return (
        X.dtype in _FLOATS and _has_packed_rows(X) and (len(X) == 1 or X.strides[0] >= X[0].nbytes)
    )


def _has_packed_rows(X: Array) -> bool:
    return bool(X.flags.aligned and (X.strides[1] == X.itemsize or X.shape[1] == 1))


def stage(X: Array, dtype: DType) -> Array:
    out = np.empty(X.shape, dtype)
    is_by_columns = min(X.shape) >= LANES and abs(X.strides[0]) < abs(X.strides[1])

    def convert(start: int, stop: int) -> None:
        if not is_by_columns:
            _widen(X[start:stop], out[start:stop])
            return
        columns = X[:, start:stop].T
        if columns.dtype != dtype or not _has_packed_rows(columns):
            columns = _widen(columns, np.empty(columns.shape, dtype))
        _transpose(columns, out[:, start:stop])

    count = X.shape[1] if is_by_columns else len(X)
    for_spans(convert, count, 2 * X.size / count, LANES if is_by_columns else 1)
    return out


def _widen(X: Array, out: Array) -> Array:
    if X.dtype == np.float16 and out.dtype == np.float32 and _has_packed_rows(X):
        _widen_halves(X.view(np.uint16), out)  # Several times faster than NumPy's cast.
    else:
        out[...] = X
    return out


def store(rows: Array, out: Array) -> None:
    out[...] = rows


def cached(key: Hashable, build: Callable[[], Array]) -> Array:
    return tables.get(key, build)


def csr_to_rows(X: Csr, out: Array) -> None:
    _expand(X.data, X.indices, X.indptr, out)


@kernel
def _expand(data: Array, indices: Array, indptr: Array, out: Array) -> None:
    for row in range(len(out)):
        y = v.advance(v.pointer(out), row * pitch(out))
        for j in range(out.shape[1]):
            y[j] = 0
        for k in range(indptr[row], indptr[row + 1]):
            y[indices[k]] += data[k]


@kernel
def _transpose(columns: Array, out: Array) -> None:
    (n_rows, width), source, target = out.shape, v.pointer(columns), v.pointer(out)
    if width < LANES:
        for row in range(n_rows):
            for j in range(width):
                target[row * pitch(out) + j] = source[j * pitch(columns) + row]
        return
    # The last block of each axis overlaps the one before it.
    for first in range(0, width, LANES):
        j = min(first, width - LANES)
        for start in range(0, n_rows, LANES):
            row = min(start, n_rows - LANES)
            for k in range(j + LANES, j + 2 * LANES):
                v.prefetch(source, k * pitch(columns) + row + LANES - 1)
            block = load16(v.advance(source, j * pitch(columns) + row), pitch(columns))
            store_block(v.advance(target, row * pitch(out) + j), pitch(out), transpose(block))


@kernel
def _widen_halves(X: Array, out: Array) -> None:
    """By integer arithmetic, because not every processor converts half floats."""
    width = X.shape[1]
    for row in range(len(X)):
        for j in range(0, width, LANES):
            inside = v.lanes_between(0, width - j)
            half = v.words(v.load_masked(v.pointer(X), row * pitch(X) + j, inside))
            size = half & 0x7FFF
            normal = (size << 13) + v.select(size < 0x7C00, 112 << 23, v.words(224 << 23))
            bits = v.select(size < 0x400, v.words(v.to_float32(size) * 2.0**-24), normal)
            value = v.bits_as_float32(bits | ((half & 0x8000) << 16))
            v.store_masked(v.pointer(out), row * pitch(out) + j, value, inside)
