"""Feed a map in bounded blocks, wherever the back end cannot read or write an array as it is."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import NUMPY, Array, Csr, DType, Namespace
from gpusketch.backends.conveyor import Conveyor
from gpusketch.backends.interface import Backend
from gpusketch.operators.rowmap import Job


def fill(job: Job, X: Array | Csr, offset: int, out: Array) -> None:
    """Map the last axis of X to that of ``out``, which may have any strides and float type."""
    if X.ndim == 1:
        X, out = X._replace(shape=(1, *X.shape)) if isinstance(X, Csr) else X[None], out[None]
    if X.ndim > 2:
        assert not isinstance(X, Csr)
        _fill_stack(job, X, offset, out)
    elif _is_plain(out, job.natural):
        _fill_plain(job, X, offset, out)
    elif job.row_map.keeps_half and _can_keep_half(job, X, out):
        assert not isinstance(X, Csr)
        job.row_map.dense(job.backend, X, offset, out)
    else:
        step = max(1, job.backend.STAGE_BYTES // (out.shape[1] * job.natural.itemsize))
        # Few rows at a time would cost some kinds their whole matrix for each block.
        step = max(step, min(job.row_map.min_rows or 1, 8 * step))
        scratch = arrays.namespace(out).empty((min(step, len(out)), out.shape[1]), job.natural)
        for start in range(0, len(out), step):
            stop = min(start + step, len(out))
            rows = X.rows(start, stop) if isinstance(X, Csr) else X[start:stop]
            _fill_plain(job, rows, offset, scratch[: stop - start])
            store(job.backend, scratch[: stop - start], out[start:stop])


def store(backend: Backend, rows: Array, out: Array) -> None:
    """``out[...] = rows`` for 2-D arrays that live together."""
    if isinstance(out, backend.xp.ndarray):
        backend.store(rows, out)
    else:
        out[...] = rows


def _is_plain(out: Array, dtype: DType) -> bool:
    flags = out.flags
    return out.dtype == dtype and flags.c_contiguous and (arrays.is_on_device(out) or flags.aligned)


def _can_keep_half(job: Job, X: Array | Csr, out: Array) -> bool:
    return not isinstance(X, Csr) and _is_plain(out, X.dtype) and job.is_readable(X)


def merges(array: Array, first: int, last: int) -> bool:
    """Whether the axes from ``first`` up to ``last`` can be viewed as one."""
    axes = [k for k in range(first, last) if array.shape[k] != 1]
    pairs = itertools.pairwise(axes)
    return all(array.strides[a] == array.strides[b] * array.shape[b] for a, b in pairs)


def _fill_stack(job: Job, X: Array, offset: int, out: Array) -> None:
    """Several leading axes: one batch if they merge, else large matrices alone, small together."""
    width, m = X.shape[-1], out.shape[-1]
    if merges(X, 0, X.ndim - 1) and merges(out, 0, X.ndim - 1):
        fill(job, X.reshape(-1, width), offset, out.reshape(-1, m))
        return
    slab_bytes = math.prod(X.shape[1:-1]) * max(width, m) * job.natural.itemsize
    if (step := job.backend.STAGE_BYTES // slab_bytes) < 8:
        for index in range(len(X)):
            fill(job, X[index], offset, out[index])
        return
    for start in range(0, len(X), step):
        rows, target = X[start : start + step].reshape(-1, width), out[start : start + step]
        result = arrays.namespace(out).empty((len(rows), m), job.natural)
        _fill_plain(job, rows, offset, result)
        target[...] = result.reshape(target.shape)


def _fill_plain(job: Job, X: Array | Csr, offset: int, out: Array) -> None:
    """X is 2-D, and ``out`` is C-contiguous, of the natural dtype, and lives where X does."""
    if isinstance(X, Csr):
        _fill_from_csr(job, X, offset, out)
    elif job.is_readable(X) or _is_readable_by_columns(job, X):
        rows = out.view(job.real) if job.row_map.gives_pairs else out
        job.row_map.dense(job.backend, X, offset, rows)
    else:
        _fill_converted(job, X, offset, out)


def _is_readable_by_columns(job: Job, X: Array) -> bool:
    return job.is_readable(X.T) and job.row_map.reads_by_columns(job.backend, X)


def _fill_converted(job: Job, X: Array, offset: int, out: Array) -> None:
    (row_map, backend, _), width, real = job, X.shape[1], job.real
    is_local = isinstance(X, backend.xp.ndarray)
    budget = backend.STAGE_BYTES // (real.itemsize * (2 if job.is_complex else 1))
    n_rows = max(budget // width, row_map.min_rows or 1)
    n_rows = min(len(X), n_rows, max(1, budget // row_map.width))
    n_columns = width if row_map.min_rows is None else _round_down(budget // n_rows, width)
    with _conveyor(job, X) as conveyor:
        for start in range(0, len(X), n_rows):
            rows = out[start : start + n_rows]
            total = _real_result(job, rows)
            for first in range(0, width, n_columns):
                (block,) = conveyor.send(X[start : start + n_rows, first : first + n_columns])
                if job.is_complex:
                    block = _split(backend, block, real, row_map.takes_pairs)
                elif not (job.is_readable(block) or _is_readable_by_columns(job, block)):
                    block = backend.stage(block, real)
                part = backend.xp.empty_like(total) if first else total
                row_map.dense(backend, block, offset + first, part)
                if first:
                    total += part
            if job.is_complex or not is_local:
                conveyor.receive(total, functools.partial(_join, rows, row_map.gives_pairs))


def _conveyor(job: Job, values: Array) -> Conveyor:
    """What brings blocks of these values to the back end."""
    return Conveyor(job.backend.xp) if arrays.is_on_device(values) else job.backend.Conveyor()


def _round_down(n_columns: int, width: int) -> int:
    """Blocks start at multiples of a power of two, as the kernels' own tiles do."""
    return width if n_columns >= width else 1 << (n_columns.bit_length() - 1)


def _fill_from_csr(job: Job, X: Csr, offset: int, out: Array) -> None:
    assert job.row_map.sparse is not None
    if not len(X.data):
        out.fill(0)
        return
    with _conveyor(job, X.data) as conveyor:
        for rows, planes in _csr_blocks(job, conveyor, X, job.row_map.width):
            target = out[rows]
            total, count = _real_result(job, target), len(target)
            for k, plane in enumerate(planes):
                job.row_map.sparse(job.backend, plane, offset, total[k * count : (k + 1) * count])
            if job.is_complex or not isinstance(out, job.backend.xp.ndarray):
                conveyor.receive(total, functools.partial(_join, target, job.row_map.gives_pairs))


def fill_from_tall_csr(job: Job, A: Csr, offset: int, out: Array) -> None:
    """Map the columns of a real A to those of ``out``."""
    assert job.row_map.tall_sparse is not None
    xp, home = job.backend.xp, arrays.namespace(out)
    is_direct = home is xp and _is_plain(out, job.real)
    total = out if is_direct else arrays.allocate(xp, out.shape, job.real)
    with _conveyor(job, A.data) as conveyor:
        for features, (block,) in _csr_blocks(job, conveyor, A, 1):
            part = xp.empty_like(total) if features.start else total
            job.row_map.tall_sparse(job.backend, block, offset + features.start, part)
            if features.start:
                total += part
    if not is_direct:
        store(job.backend, arrays.move(total, home), out)


def _csr_blocks(
    job: Job, conveyor: Conveyor, X: Csr, results_a_row: int
) -> Iterator[tuple[slice, list[Csr]]]:
    """Runs of rows as the back end takes them: their real parts, and imaginary ones if any."""
    xp, real = job.backend.xp, job.real
    index = np.dtype("i4" if X.indices.dtype == X.indptr.dtype == "i4" else "i8")
    is_native = X.data.dtype == real and X.indices.dtype == index and not job.is_complex
    # On a GPU, finding the runs would cost a wait, and one run is always the whole of little data.
    budget = 4 * job.backend.STAGE_BYTES // job.working.itemsize
    is_little = max(len(X.data), X.shape[0] * results_a_row) <= budget
    if is_little or (is_native and isinstance(X.data, xp.ndarray)):
        spans = [(0, X.shape[0])]
    else:
        spans = X.row_spans(budget, budget // results_a_row)
    for start, stop in spans:
        block = X.rows(start, stop)
        data, indices, indptr = conveyor.send(block.data, block.indices, block.indptr)
        if job.is_complex:
            data = data.astype(job.working, copy=False)
        block = block._replace(
            indices=_packed(xp, indices, index), indptr=_packed(xp, indptr, index)
        )
        planes = (data.real, data.imag) if job.is_complex else (data,)
        yield slice(start, stop), [block._replace(data=_packed(xp, p, real)) for p in planes]


def _packed(xp: Namespace, array: Array, dtype: DType) -> Array:
    array = xp.ascontiguousarray(array, dtype)
    return array.copy() if xp is NUMPY and not array.flags.aligned else array


def _real_result(job: Job, rows: Array) -> Array:
    """Where the map writes: ``rows`` itself if it can, else scratch for `_join`."""
    if isinstance(rows, job.backend.xp.ndarray) and not job.is_complex:
        return rows.view(job.real)
    width = job.row_map.width * (2 if job.row_map.gives_pairs else 1)
    return job.backend.xp.empty((len(rows) * (2 if job.is_complex else 1), width), job.real)


def _split(backend: Backend, block: Array, real: DType, as_pairs: bool) -> Array:
    """Twice as many real rows: those that give the result's real parts, then its imaginary."""
    xp, n_rows = backend.xp, len(block)
    if as_pairs:
        rows = xp.empty((2 * n_rows, block.shape[1]), arrays.complex_dtype(real))
        rows[:n_rows] = block
        rows[n_rows:] = -1j * rows[:n_rows]
        return rows.view(real)
    rows = xp.empty((2 * n_rows, block.shape[1]), real)
    rows[:n_rows], rows[n_rows:] = block.real, block.imag if block.dtype.kind == "c" else 0
    return rows


def _join(out: Array, gives_pairs: bool, total: Array) -> None:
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
