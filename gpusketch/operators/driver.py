"""Run a real, linear map over any array: any dtype, layout and memory, in bounded blocks."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import NUMPY, Array, Csr, DType, Namespace, Operand
from gpusketch.backends import get_backend
from gpusketch.backends.interface import Backend

_SMALL_RESULT = 1 << 20


class RowMap(NamedTuple):
    """A map of real rows. A complex matrix is one whose rows come in (real, imaginary) pairs."""

    dense: Callable[[Backend, Array, int, Array], None]
    """Called as ``dense(backend, X, offset, out)``."""
    width: int
    """Entries in a row of the result."""
    sparse: Callable[[Backend, Csr, int, Array], None] | None = None
    min_rows: int | None = None
    """Split a block by columns rather than give it fewer rows than this; None never splits."""
    takes_pairs: bool = False
    gives_pairs: bool = False
    works_in_place: bool = False
    reads_by_columns: Callable[[Backend, Array], bool] = lambda backend, X: False


def run(
    row_map: RowMap, source: Operand, backend_name: str, out: Any = None, offset: int = 0
) -> Any:
    """Map the rows of ``source`` into an array of the caller's kind, or into ``out``."""
    is_sparse = isinstance(source.array, Csr)
    if is_sparse and row_map.sparse is None:
        raise TypeError("a dense array is needed here, not a sparse one")
    values = source.values
    xp = arrays.namespace(values)
    backend = get_backend(backend_name, on_device=xp is not NUMPY)
    is_complex = row_map.takes_pairs or row_map.gives_pairs
    dtype = arrays.complex_dtype(source.dtype) if is_complex else source.dtype
    shape = (*source.array.shape[:-1], row_map.width)
    with arrays.device_of(values):
        target = None if out is None else _checked_out(out, shape, dtype, values)
        if target is not None and _is_safe_to_fill(target, values, row_map.works_in_place):
            result = target
        else:
            result = arrays.allocate(xp, shape, dtype)
        if values.size == 0:
            result.fill(0)
        else:
            rows = result if len(shape) == 2 else result.reshape(-1, row_map.width)
            fill = _fill_from_csr if is_sparse else _fill_from_dense
            with np.errstate(invalid="ignore", over="ignore"):  # No back end warns of NaN.
                fill(row_map, source, backend, offset, rows)
        if target is None:
            return source.restore(result)
        if result is not target:
            target[...] = result
        source.restore(target)  # The export orders PyTorch's stream after ours.
        return out


def run_plain(row_map: RowMap, X: Any, width: int, backend_name: str) -> Array | None:
    """`run` for a small NumPy array that needs no conversion, in a third of the time; else None."""
    if type(X) is not np.ndarray or backend_name not in ("auto", "cpu"):
        return None
    rows, backend = X[None] if X.ndim == 1 else X, get_backend(backend_name)
    if rows.shape[1:] != (width,) or not 0 < len(rows) * row_map.width <= _SMALL_RESULT:
        return None
    if not backend.reads_directly(rows):
        return None
    out = np.empty((len(rows), row_map.width * (1 + row_map.gives_pairs)), X.dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        row_map.dense(backend, rows, 0, out)
    result = out.view(arrays.complex_dtype(X.dtype)) if row_map.gives_pairs else out
    return result if rows is X else result[0]


def _checked_out(out: Any, shape: tuple[int, ...], dtype: DType, source: Array) -> Array:
    if (
        out is source
        and type(out) is np.ndarray
        and (out.shape, out.dtype) == (shape, dtype)
        and out.flags.carray
    ):
        return out
    array = writable_view(out, "out")
    if arrays.namespace(array) is not arrays.namespace(source) or array.device != source.device:
        raise ValueError(f"out is on {array.device} but the input is on {source.device}")
    if array.shape != shape:
        raise ValueError(f"out has shape {array.shape} but the result has shape {shape}")
    if array.dtype.newbyteorder("=") != dtype:
        raise TypeError(f"out has dtype {array.dtype} but the result has dtype {dtype}")
    return array


def writable_view(data: Any, name: str) -> Array:
    """The memory of an array that is to be written in place."""
    if not hasattr(data, "__dlpack__"):
        raise TypeError(f"{name} must be a dense array, not {type(data).__name__}")
    if hasattr(data, "is_conj") and (data.is_conj() or data.is_neg()):
        raise ValueError(f"{name} is a lazily conjugated or negated tensor, so cannot be written")
    if getattr(data, "requires_grad", False) and sys.modules["torch"].is_grad_enabled():
        raise ValueError(f"{name} requires a gradient, so write to it under torch.no_grad()")
    array = arrays.unwrap(data, name).array
    if isinstance(array, Csr):
        raise TypeError(f"{name} must be a dense array, not a sparse one")
    if isinstance(array, np.ndarray) and not array.flags.writeable:
        raise ValueError(f"{name} is read-only")
    if array.size and any(
        n > 1 and step == 0 for n, step in zip(array.shape, array.strides, strict=True)
    ):
        raise ValueError(f"{name} is a broadcast view, whose entries share memory")
    return array


def _is_safe_to_fill(target: Array, source: Array, works_in_place: bool) -> bool:
    xp = arrays.namespace(target)
    if not target.flags.c_contiguous:
        return False
    if xp is NUMPY and not (target.flags.aligned and target.dtype.isnative):
        return False
    if works_in_place and (target is source or _layout(target) == _layout(source)):
        return True
    return not xp.may_share_memory(target, source)


def _layout(array: Array) -> tuple[Any, ...]:
    return arrays.address(array), array.strides, array.dtype


def _fill_from_dense(
    row_map: RowMap, source: Operand, backend: Backend, offset: int, out: Array
) -> None:
    X = source.values
    width = X.shape[-1]
    if X.ndim != 2:
        X = X.reshape(-1, width)
    real = arrays.real_dtype(source.dtype)
    is_complex = source.dtype.kind == "c" or row_map.takes_pairs
    is_local = isinstance(X, backend.xp.ndarray)
    if (
        is_local
        and not is_complex
        and (backend.reads_directly(X) or row_map.reads_by_columns(backend, X))
    ):
        row_map.dense(backend, X, offset, out.view(real) if row_map.gives_pairs else out)
        return

    budget = backend.STAGE_BYTES // (real.itemsize * (2 if is_complex else 1))
    n_rows = max(budget // width, row_map.min_rows or 1)
    n_rows = min(len(X), n_rows, max(1, budget // row_map.width))
    n_columns = width if row_map.min_rows is None else _round_down(budget // n_rows, width)
    for start in range(0, len(X), n_rows):
        rows = out[start : start + n_rows]
        total = _real_result(row_map, backend, rows, is_complex, fill_directly=is_local)
        for first in range(0, width, n_columns):
            block = X[start : start + n_rows, first : first + n_columns]
            block = source.decode(arrays.move(block, backend.xp))
            if is_complex:
                block = _split(backend, block, real, row_map.takes_pairs)
            elif not backend.reads_directly(block):
                block = backend.stage(block, real)
            part = backend.xp.empty_like(total) if first else total
            row_map.dense(backend, block, offset + first, part)
            if first:
                total += part
        if is_complex or not is_local:
            _store(total, rows, row_map.gives_pairs)


def _round_down(n_columns: int, width: int) -> int:
    """Blocks start at multiples of a power of two, as the kernels' own tiles do."""
    return width if n_columns >= width else 1 << (n_columns.bit_length() - 1)


def _fill_from_csr(
    row_map: RowMap, source: Operand, backend: Backend, offset: int, out: Array
) -> None:
    assert row_map.sparse is not None
    xp, real = backend.xp, arrays.real_dtype(source.dtype)
    matrix = source.array
    assert isinstance(matrix, Csr)
    is_complex = source.dtype.kind == "c"
    is_local = isinstance(out, xp.ndarray)
    index = np.dtype("i4" if matrix.indices.dtype == matrix.indptr.dtype == "i4" else "i8")
    if is_local and matrix.data.dtype == real and matrix.indices.dtype == index:
        spans = [(0, len(out))]
    else:
        budget = 4 * backend.STAGE_BYTES // source.dtype.itemsize
        spans = matrix.row_spans(budget, budget // row_map.width)
    for start, stop in spans:
        block, rows = matrix.rows(start, stop), out[start:stop]
        data = source.decode(arrays.move(block.data, xp))
        indices = _packed(xp, arrays.move(block.indices, xp), index)
        indptr = _packed(xp, arrays.move(block.indptr, xp), index)
        total = _real_result(row_map, backend, rows, is_complex, fill_directly=is_local)
        for k, plane in enumerate((data.real, data.imag) if is_complex else (data,)):
            part = total[k * len(rows) : (k + 1) * len(rows)]
            entries = Csr(_packed(xp, plane, real), indices, indptr, block.shape)
            row_map.sparse(backend, entries, offset, part)
        if is_complex or not is_local:
            _store(total, rows, row_map.gives_pairs)


def _packed(xp: Namespace, array: Array, dtype: DType) -> Array:
    array = xp.ascontiguousarray(array, dtype)
    return array.copy() if xp is NUMPY and not array.flags.aligned else array


def _real_result(
    row_map: RowMap, backend: Backend, rows: Array, is_complex: bool, fill_directly: bool
) -> Array:
    """Where the map writes: ``rows`` itself if it can, else scratch for `_store`."""
    real = arrays.real_dtype(rows.dtype)
    if fill_directly and not is_complex:
        return rows.view(real)
    width = row_map.width * (2 if row_map.gives_pairs else 1)
    return backend.xp.empty((len(rows) * (2 if is_complex else 1), width), real)


def _split(backend: Backend, block: Array, real: DType, as_pairs: bool) -> Array:
    """Twice as many real rows: those that give the result's real parts, then its imaginary."""
    xp, n_rows = backend.xp, len(block)
    if as_pairs:
        rows = xp.empty((2 * n_rows, block.shape[1]), arrays.complex_dtype(real))
        rows[:n_rows] = block
        rows[n_rows:] = -1j * rows[:n_rows]
        return rows.view(real)
    rows = xp.empty((2 * n_rows, block.shape[1]), real)
    rows[:n_rows], rows[n_rows:] = block.real, block.imag
    return rows


def _store(total: Array, out: Array, gives_pairs: bool) -> None:
    """Undo `_split`, and bring the rows to where the result lives."""
    total = arrays.move(total, arrays.namespace(out))
    if gives_pairs:
        total = total.view(out.dtype)
    if len(total) == len(out):
        out[...] = total
    elif gives_pairs:
        out[...] = total[: len(out)] + 1j * total[len(out) :]
    else:
        out.real[...], out.imag[...] = total[: len(out)], total[len(out) :]
