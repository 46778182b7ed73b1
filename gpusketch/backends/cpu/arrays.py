"""Bring input into the layout that the kernels read."""

from collections.abc import Callable, Hashable

import numpy as np

from gpusketch.arrays import Array, Csr, DType, is_bfloat16
from gpusketch.backends.cache import TableCache

from . import vector as v
from .compiler import kernel, pitch
from .threads import for_each as for_each
from .threads import for_spans
from .tiles import STRIP, turn_in
from .vector import LANES

STAGE_BYTES = 8 << 20
tables = TableCache()

_FLOATS = frozenset(map(np.dtype, "efd"))


def reads_directly(X: Array) -> bool:
    if not _is_float(X.dtype):
        return False
    flags = X.flags
    if flags.c_contiguous:
        return flags.aligned
    return _has_packed_rows(X) and (len(X) == 1 or X.strides[0] >= X[0].nbytes)


def _is_float(dtype: DType) -> bool:
    return dtype in _FLOATS or is_bfloat16(dtype)


def _has_packed_rows(X: Array) -> bool:
    return bool(X.flags.aligned and (X.strides[1] == X.itemsize or X.shape[1] == 1))


def stage(X: Array, dtype: DType) -> Array:
    out = np.empty(X.shape, dtype)
    is_by_columns = min(X.shape) >= LANES and abs(X.strides[0]) < abs(X.strides[1])

    def convert(start: int, stop: int) -> None:
        if not is_by_columns or stop - start < LANES:
            part = np.s_[:, start:stop] if is_by_columns else np.s_[start:stop]
            _assign(X[part], out[part])
            return
        columns = X[:, start:stop].T
        if not _is_vector_copy(columns, out):
            columns = _assign(columns, np.empty(columns.shape, dtype))
        _transpose(columns, out[:, start:stop])

    count = X.shape[1] if is_by_columns else len(X)
    for_spans(convert, count, 2 * X.size / count, LANES if is_by_columns else 1)
    return out


def store(rows: Array, out: Array) -> None:
    is_by_columns = min(out.shape) >= LANES and _is_vector_copy(rows, out.T)

    def convert(start: int, stop: int) -> None:
        if is_by_columns and stop - start >= LANES:
            _transpose(rows[start:stop], out[start:stop].T)
        else:
            _assign(rows[start:stop], out[start:stop])

    for_spans(convert, len(rows), 2 * rows.shape[1] + 1, LANES)


def _is_vector_copy(X: Array, out: Array) -> bool:
    """Whether a load from X and a store to ``out`` make the whole conversion."""
    return all(_is_float(a.dtype) and _has_packed_rows(a) for a in (X, out)) and (
        X.dtype == out.dtype or max(X.itemsize, out.itemsize) == 4
    )


def _assign(X: Array, out: Array) -> Array:
    if X.dtype != out.dtype and _is_vector_copy(X, out):
        _copy(X, out)  # Several times faster than NumPy's casts of half floats.
    else:
        out[...] = X
    return out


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
    """Both sides are at least 16 long."""
    (n_rows, width), source, target = out.shape, v.pointer(columns), v.pointer(out)
    step, out_step = pitch(columns), pitch(out)
    # The last block of each axis overlaps the one before it.
    for first in range(0, width, LANES):
        j = min(first, width - LANES)
        for start in range(0, n_rows, LANES):
            row = min(start, n_rows - LANES)
            for k in range(j + LANES, j + 2 * LANES):
                v.prefetch(source, k * step + row + LANES - 1)
            for k in range(j, j + LANES, STRIP):
                for i in range(row, row + LANES, 4):
                    x, y = v.advance(source, k * step + i), v.advance(target, i * out_step + k)
                    turn_in(x, step, STRIP, y, out_step)


@kernel
def _copy(X: Array, out: Array) -> None:
    width = X.shape[1]
    for row in range(len(X)):
        x, y = v.advance(v.pointer(X), row * pitch(X)), v.advance(v.pointer(out), row * pitch(out))
        for j in range(0, width - LANES + 1, LANES):
            v.store(y, j, v.load(x, j))
        rest = v.lanes_between(0, width & 15)
        v.store_masked(y, width & -LANES, v.load_masked(x, width & -LANES, rest), rest)
