"""Run a linear map along any axis of any array: any dtype, layout and memory."""

import numbers
from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import NUMPY, Array, Csr, Operand
from gpusketch.backends import get_backend
from gpusketch.operators import blocks
from gpusketch.operators.results import deliver
from gpusketch.operators.rowmap import Job, RowMap

_SMALL_RESULT = 1 << 20


def checked_axis(name: str, shape: tuple[int, ...], axis: object) -> int:
    """``axis`` of an array of this shape, counted from the front."""
    if type(axis) is not int and (isinstance(axis, bool) or not isinstance(axis, numbers.Integral)):
        raise TypeError(f"axis must be an integer, not {axis!r}")
    if not shape:
        raise ValueError(f"{name} must have at least one axis, but it is a single number")
    if not -len(shape) <= int(axis) < len(shape):
        raise np.exceptions.AxisError(int(axis), len(shape), f"{name} has shape {shape}")
    return int(axis) % len(shape)


def run(
    row_map: RowMap,
    source: Operand,
    backend_name: str,
    *,
    axis: int,
    out: Any = None,
    dtype: Any = None,
    offset: int = 0,
) -> Any:
    """Map ``source`` along a `checked_axis`, into an array of the caller's kind or into ``out``."""
    data = source.array
    if isinstance(data, Csr) and row_map.sparse is None:
        raise TypeError("a dense array is needed here, not a sparse one")
    backend = get_backend(backend_name, on_device=arrays.is_on_device(source.values))
    job = Job(row_map, backend, source.dtype)
    shape = (*source.shape[:axis], row_map.width, *source.shape[axis + 1 :])
    is_last = axis == len(shape) - 1

    def fill(result: Array) -> None:
        rows = result if is_last else _axis_last(result, axis)
        if source.values.size == 0:
            result.fill(0)
        elif not isinstance(data, Csr):
            blocks.fill(job, data if is_last else _axis_last(data, axis), offset, rows)
        elif is_last or source.is_transposed:
            blocks.fill(job, data, offset, rows)
        elif row_map.tall_sparse is None or job.is_complex:
            blocks.fill(job, data.transposed(), offset, rows)
        else:
            blocks.fill_from_tall_csr(job, data, offset, result)

    wanted = arrays.result_dtype(job.natural, dtype)
    return deliver(fill, [source], shape, wanted, out, row_map.works_in_place)


def _axis_last(array: Array, axis: int) -> Array:
    return array.transpose(*range(axis), *range(axis + 1, array.ndim), axis)


def run_plain(row_map: RowMap, X: Any, width: int, backend_name: str) -> Array | None:
    """`run` for rows that need no conversion, in a third of the time; None for any other input."""
    on_device = type(X) is not np.ndarray
    if on_device and not arrays.is_on_device(X):
        return None
    if backend_name not in ("auto", "cuda" if on_device else "cpu") or row_map.takes_pairs:
        return None
    rows = X[None] if X.ndim == 1 else X
    if rows.shape[1:] != (width,) or not (n_rows := len(rows)):
        return None
    backend = get_backend(backend_name, on_device=on_device)
    if not backend.reads_directly(rows):
        return None
    working = arrays.working_dtype(X.dtype)
    shape = n_rows, row_map.width * (1 + row_map.gives_pairs)
    if on_device:
        with arrays.device_of(X):
            out = backend.xp.empty(shape, working)
            row_map.dense(backend, rows, 0, out)
    elif n_rows * row_map.width <= _SMALL_RESULT:  # A large one must be checked against memory.
        out = NUMPY.empty(shape, working)
        with np.errstate(invalid="ignore", over="ignore"):
            row_map.dense(backend, rows, 0, out)
    else:
        return None
    result = out.view(arrays.complex_dtype(working)) if row_map.gives_pairs else out
    return result if rows is X else result[0]
