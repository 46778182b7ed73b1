"""Sparse input of any format as validated compressed rows."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .memory import is_on_device, namespace, to_host
from .types import Array, Namespace


class Csr(NamedTuple):
    """Compressed rows in NumPy or CuPy memory; indices may be unsorted or repeated."""

    data: Array
    indices: Array
    indptr: Array
    shape: tuple[int, ...]
    longest_row: int | None = None
    """No row has more entries. Validation learns it, which saves a GPU a second wait."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def rows(self, start: int, stop: int) -> "Csr":
        if self.longest_row is not None and stop - start == len(self.indptr) - 1:
            return self._replace(shape=(stop, self.shape[-1]))
        first, last = int(self.indptr[start]), int(self.indptr[stop])
        return Csr(
            self.data[first:last],
            self.indices[first:last],
            self.indptr[start : stop + 1] - first,
            (stop - start, self.shape[-1]),
            self.longest_row,
        )

    def transposed(self) -> "Csr":
        n_rows, width = self.shape
        xp = namespace(self.data)
        places = xp.arange(len(self.data), dtype=self.indptr.dtype)
        if is_on_device(self.data):
            order = xp.argsort(self.indices)
            rows = (xp.searchsorted(self.indptr, places, side="right") - 1)[order]
            indptr = xp.searchsorted(self.indices[order], xp.arange(width + 1))
        else:
            import scipy.sparse

            # Places stand in for the values, since SciPy has no half floats.
            turned = scipy.sparse.csr_array((places, self.indices, self.indptr), self.shape).tocsc()
            order, rows, indptr = turned.data, turned.indices, turned.indptr
        return Csr(self.data[order], rows, indptr, (width, n_rows))

    def columns(self, first: int, last: int, xp: Namespace) -> "Csr":
        inside = (self.indices >= first) & (self.indices <= last - 1)
        before = xp.zeros(len(inside) + 1, self.indptr.dtype)
        before[1:] = xp.cumsum(inside)
        shape = (self.shape[0], last - first)
        return Csr(self.data[inside], self.indices[inside] - first, before[self.indptr], shape)

    def row_spans(self, most_nonzeros: int, most_rows: int) -> list[tuple[int, int]]:
        """Runs of rows within both limits, but of one row at least."""
        indptr = to_host(self.indptr)
        spans, start = [], 0
        while start < len(indptr) - 1:
            limit = min(int(indptr[start]) + most_nonzeros, int(indptr[-1]))
            stop = int(np.searchsorted(indptr, limit, side="right")) - 1
            spans.append((start, max(start + 1, min(stop, start + most_rows))))
            start = spans[-1][1]
        return spans

    def validated(self) -> "Csr":
        """The matrix without slack after its last row, once no index can cause a wild access."""
        n_rows = self.shape[0] if self.ndim > 1 else 1
        count, longest = _check_compressed(
            self.indptr, self.indices, len(self.data), n_rows, self.shape[-1]
        )
        return Csr(self.data[:count], self.indices[:count], self.indptr, self.shape, longest)


def is_sparse(data: Any) -> bool:
    modules = (sys.modules.get(name) for name in ("scipy.sparse", "cupyx.scipy.sparse"))
    return any(module is not None and module.issparse(data) for module in modules)


def as_csr(matrix: Any, working: Any, transpose: bool = False) -> Csr:
    """Any SciPy or cupyx format as a `Csr`, sharing memory where it is CSR already.

    With ``transpose``, the matrix is CSC, and the result is its transpose.
    """
    if transpose:
        return Csr(matrix.data, matrix.indices, matrix.indptr, matrix.shape[::-1]).validated()
    if matrix.ndim > 2:
        raise ValueError(f"sparse input must have 1 or 2 dimensions, not shape {matrix.shape}")
    # The libraries' converters trust their input, so check it before they run.
    if matrix.format == "coo":
        _check_range(matrix.row, matrix.shape[0] if matrix.ndim > 1 else 1)
        _check_range(matrix.col, matrix.shape[-1])
        if matrix.dtype.kind in "iu":  # Converting sums repeated entries, which could wrap round.
            matrix = type(matrix)((matrix.data.astype(working), matrix.coords), matrix.shape)
    elif matrix.format == "csc":
        _check_compressed(matrix.indptr, matrix.indices, len(matrix.data), *matrix.shape[::-1])
    elif matrix.format == "bsr":
        blocks = (size // block for size, block in zip(matrix.shape, matrix.blocksize, strict=True))
        _check_compressed(matrix.indptr, matrix.indices, len(matrix.data), *blocks)
    rows = matrix.tocsr()
    return Csr(rows.data, rows.indices, rows.indptr, tuple(matrix.shape)).validated()


def _check_compressed(
    indptr: Array, indices: Array, n_values: int, n_lines: int, limit: int
) -> tuple[int, int]:
    """The entries in all, and in the longest line. A sound matrix costs a GPU one wait."""
    stored = min(n_values, len(indices))
    corrupt = ValueError(
        f"the sparse matrix is corrupt: indptr must be {n_lines + 1} non-decreasing "
        f"offsets from 0 to at most {stored}"
    )
    if len(indptr) != n_lines + 1:
        raise corrupt
    # Seen as unsigned, a negative number is huge, so one maximum checks both ends.
    offsets = _unsigned(indptr)
    facts = offsets[:1], offsets[-1:], offsets[1:] - offsets[:-1], _unsigned(indices), offsets
    first, count, longest, largest, furthest = _maxima(facts)
    if first != 0 or max(furthest, longest) > min(stored, np.iinfo(indptr.dtype).max):
        raise corrupt
    if largest >= min(limit, np.iinfo(indices.dtype).max):
        _check_range(indices[:count], limit)  # What lies past the last line does not count.
    return count, longest


def _check_range(indices: Array, limit: int) -> None:
    (largest,) = _maxima([_unsigned(indices)])
    is_negative = largest > np.iinfo(indices.dtype).max
    if len(indices) and (is_negative or largest >= limit):
        index = int(indices.min()) if is_negative else largest
        raise ValueError(f"sparse index {index} is out of range for an axis of length {limit}")


def _unsigned(integers: Array) -> Array:
    if integers.dtype.kind not in "iu":
        raise TypeError(f"sparse indices must be integers, not {integers.dtype}")
    return integers.view(integers.dtype.str.replace("i", "u"))


def _maxima(parts: Sequence[Array]) -> list[int]:
    """The largest of each part, or 0 for an empty one, fetched together."""
    xp = namespace(parts[0])
    found = [part.max() if len(part) else xp.zeros((), part.dtype) for part in parts]
    return [int(value) for value in (to_host(xp.stack(found)) if is_on_device(parts[0]) else found)]
