"""Map rows that lie in many arrays, as if those were flattened and joined."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import Array, Csr, Operand
from gpusketch.backends import get_backend
from gpusketch.operators import blocks
from gpusketch.operators.results import deliver
from gpusketch.operators.rowmap import Job, RowMap

_MOST_RUNS = 32
_PARTIAL_SUMS_BYTES = 8 << 20


class _Piece(NamedTuple):
    """Features from ``first`` on, in an array whose first axis is the rows."""

    first: int
    data: Array

    @property
    def stop(self) -> int:
        return self.first + width_of(self.data.shape)


def width_of(shape: tuple[int, ...]) -> int:
    """The features in a part of this shape."""
    return math.prod(shape[1:])


def named(parts: object) -> list[tuple[str, Any]]:
    """Each part in order, with what a message calls it."""
    if hasattr(parts, "shape") or not isinstance(parts, Iterable) or isinstance(parts, str | set):
        raise TypeError(f"parts must be a list or a dict of arrays, not {type(parts).__name__}")
    items = parts.items() if isinstance(parts, Mapping) else enumerate(parts)
    found = [(f"parts[{key!r}]", part) for key, part in items]
    if not found:
        raise ValueError("parts is empty; it needs at least one array")
    for name, part in found:
        if part is None:
            raise TypeError(f"{name} is None; pass zeros for a parameter that has no gradient")
    return found


def check_shapes(shapes: Sequence[tuple[str, tuple[int, ...]]], n_features: int) -> None:
    """Refuse named parts that do not make up whole rows."""
    first_name, first_shape = shapes[0]
    for name, shape in shapes:
        if not shape:
            raise ValueError(f"{name} is a single number, but a part's first axis is the rows")
        if shape[0] != first_shape[0]:
            raise ValueError(
                f"{name} has {shape[0]} rows, but {first_name} has {first_shape[0]}; the first "
                "axis of every part is the rows, so a single sample needs part[None]"
            )
    if (total := sum(width_of(shape) for _, shape in shapes)) != n_features:
        raise ValueError(f"the parts hold {total} features, but n_features is {n_features}")


def run(
    row_map: RowMap, parts: object, n_features: int, backend_name: str, out: Any, dtype: Any
) -> Any:
    names, given = zip(*named(parts), strict=True)
    sources = [arrays.unwrap(part, name) for name, part in zip(names, given, strict=True)]
    check_shapes([(name, s.shape) for name, s in zip(names, sources, strict=True)], n_features)
    there = sources[0].values
    for name, (data, *_) in zip(names, sources, strict=True):
        here = data.data if isinstance(data, Csr) else data
        if (
            isinstance(here, np.ndarray) != isinstance(there, np.ndarray)
            or here.device != there.device
        ):
            raise ValueError(f"{name} is on {here.device} but {names[0]} is on {there.device}")
        if here is not data and data.ndim != 2:
            raise ValueError(f"{name} is sparse, so it must have the shape (rows, features)")
    backend = get_backend(backend_name, on_device=arrays.is_on_device(sources[0].values))
    job = Job(row_map, backend, np.result_type(*{source.dtype for source in sources}))
    shape, wanted = (sources[0].shape[0], row_map.width), arrays.result_dtype(job.natural, dtype)
    return deliver(lambda result: _fill(job, sources, result), sources, shape, wanted, out)


def _fill(job: Job, sources: Sequence[Operand], out: Array) -> None:
    dense: list[_Piece] = []
    sparse: list[tuple[int, Array | Csr]] = []
    first = 0
    for data, *_ in sources:
        if isinstance(data, Csr):
            sparse.append((first, data))
        elif data.size:
            dense.append(_Piece(first, data))
        first += width_of(data.shape)
    xp = arrays.namespace(out)
    total = arrays.allocate(xp, out.shape, job.natural)
    if dense and job.row_map.min_rows is None:
        _fill_by_whole_rows(job, dense, total)
        dense = []
    else:
        dense = _fill_natively(job, [p for piece in dense for p in _bounded(job, piece)], total)
    runs = _runs(dense, 1 if arrays.is_on_device(out) else _PARTIAL_SUMS_BYTES // total.nbytes)
    sums = [total, *(xp.zeros_like(total) for _ in runs[1:])]

    def add_run(k: int) -> None:
        _add(job, _joined_neighbours(job, runs[k]), sums[k])

    # Threads that each take many pieces wait far less than threads that share each piece.
    job.backend.for_each(add_run, range(len(runs)))
    for partial in sums[1:]:
        total += partial
    _add(job, sparse, total)
    blocks.store(job.backend, total, out)


def _add(job: Job, pieces: Iterable[tuple[int, Array | Csr]], total: Array) -> None:
    for first, data in pieces:
        part = arrays.namespace(total).empty_like(total)
        blocks.fill(job, data, first, part)
        total += part


def _runs(pieces: list[_Piece], most: int) -> list[list[_Piece]]:
    """Neighbours in runs of even width; or one run, if a wide piece needs every thread itself."""
    if not pieces:
        return []
    step = pieces[-1].stop // max(1, min(most, _MOST_RUNS)) + 1
    if any(piece.stop - piece.first > 2 * step for piece in pieces):
        return [pieces]
    return [list(run) for _, run in itertools.groupby(pieces, lambda piece: piece.first // step)]


def _fill_by_whole_rows(job: Job, pieces: list[_Piece], out: Array) -> None:
    width = pieces[-1].stop - pieces[0].first
    step = max(1, job.backend.STAGE_BYTES // (width * job.working.itemsize))
    for start in range(0, len(out), step):
        rows = slice(start, start + step)
        joined = _joined(job, [_Piece(first, data[rows]) for first, data in pieces])
        blocks.fill(job, joined, pieces[0].first, out[rows])


def _fill_natively(job: Job, pieces: list[_Piece], out: Array) -> list[_Piece]:
    """Fill ``out`` from the pieces that the kind takes all at once, and return the others."""
    taken = [piece for piece in pieces if _is_flat(piece) and job.is_readable(piece.data)]
    if taken and job.row_map.parts(job.backend, taken, out.view(job.real)):
        starts = {piece.first for piece in taken}
        return [piece for piece in pieces if piece.first not in starts]
    out.fill(0)
    return pieces


def _is_flat(piece: _Piece) -> bool:
    return piece.data.ndim == 2


def _bounded(job: Job, piece: _Piece) -> Iterator[_Piece]:
    """The piece as a 2-D view or, where it has none, in slices small enough to copy."""
    first, data = piece
    if data.flags.c_contiguous or blocks.merges(data, 1, data.ndim):
        yield _Piece(first, data.reshape(len(data), -1))
        return
    stride = math.prod(data.shape[2:])
    step = job.backend.STAGE_BYTES // (len(data) * stride * job.working.itemsize)
    for start in range(0, data.shape[1], max(1, step)):
        if step:
            yield _Piece(first + start * stride, data[:, start : start + step])
        else:
            yield from _bounded(job, _Piece(first + start * stride, data[:, start]))


def _joined_neighbours(job: Job, pieces: list[_Piece]) -> Iterator[tuple[int, Array]]:
    """Large pieces as they lie. A call costs more than copying a small one, so those are joined."""
    group: list[_Piece] = []
    for piece in pieces:
        most = job.backend.STAGE_BYTES // (len(piece.data) * job.working.itemsize)
        is_large = _is_flat(piece) and piece.data.shape[1] > most // 8
        if group and (
            is_large or piece.first > group[-1].stop or piece.stop > group[0].first + most
        ):
            yield group[0].first, _joined(job, group)
            group = []
        if is_large:
            yield piece
        else:
            group.append(piece)
    if group:
        yield group[0].first, _joined(job, group)


def _joined(job: Job, pieces: list[_Piece]) -> Array:
    """The pieces side by side in the working dtype, with zeros in any gap between them."""
    (origin, head), width = pieces[0], pieces[-1].stop - pieces[0].first
    if len(pieces) == 1 and _is_flat(pieces[0]):
        return head
    joined = arrays.allocate(arrays.namespace(head), (len(head), width), job.working, "one row")
    end = origin
    for piece in pieces:
        if piece.first > end:
            joined[:, end - origin : piece.first - origin] = 0
        end = piece.stop
        joined[:, piece.first - origin : end - origin].reshape(piece.data.shape)[...] = piece.data
    return joined
