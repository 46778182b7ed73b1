"""Sparse input of any format as validated compressed rows."""

import sys
from typing import Any, NamedTuple

import numpy as np

from .types import Namespace


class Csr(NamedTuple):
    """Compressed rows in NumPy or CuPy memory; indices may be unsorted or repeated."""

    data: Any
    indices: Any
    indptr: Any
    shape: tuple[int, ...]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def rows(self, start: int, stop: int) -> "Csr":
        first, last = int(self.indptr[start]), int(self.indptr[stop])
        return Csr(
            self.data[first:last],
            self.indices[first:last],
            self.indptr[start : stop + 1] - first,
            (stop - start, self.shape[-1]),
        )

    def columns(self, first: int, last: int, xp: Namespace) -> "Csr":
        inside = (self.indices >= first) & (self.indices <= last - 1)
        before = xp.zeros(len(inside) + 1, self.indptr.dtype)
        before[1:] = xp.cumsum(inside)
        shape = (self.shape[0], last - first)
        return Csr(self.data[inside], self.indices[inside] - first, before[self.indptr], shape)

    def row_spans(self, most_nonzeros: int, most_rows: int) -> list[tuple[int, int]]:
        """Runs of rows within both limits, but of one row at least."""
        indptr = self.indptr if isinstance(self.indptr, np.ndarray) else self.indptr.get()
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
        count = _check_compressed(self.indptr, self.indices, len(self.data), n_rows, self.shape[-1])
        return self._replace(data=self.data[:count], indices=self.indices[:count])


def is_sparse(data: Any) -> bool:
    modules = (sys.modules.get(name) for name in ("scipy.sparse", "cupyx.scipy.sparse"))
    return any(module is not None and module.issparse(data) for module in modules)


def as_csr(matrix: Any, working: Any) -> Csr:
    """Any SciPy or cupyx format as a `Csr`, sharing memory where it is CSR already."""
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


def _check_compressed(indptr: Any, indices: Any, n_values: int, n_lines: int, limit: int) -> int:
    stored = min(n_values, len(indices))
    if (
        len(indptr) != n_lines + 1
        or int(indptr[0]) != 0
        or int(indptr[-1]) > stored
        or bool((indptr[1:] < indptr[:-1]).any())
    ):
        raise ValueError(
            f"the sparse matrix is corrupt: indptr must be {n_lines + 1} non-decreasing "
            f"offsets from 0 to at most {stored}"
        )
    count = int(indptr[-1])
    _check_range(indices[:count], limit)
    return count


def _check_range(indices: Any, limit: int) -> None:
    if indices.dtype.kind not in "iu":
        raise TypeError(f"sparse indices must be integers, not {indices.dtype}")
    if len(indices) == 0:
        return
    # Seen as unsigned, a negative index is huge, so one pass checks both ends.
    largest = int(indices.view(indices.dtype.str.replace("i", "u")).max())
    is_negative = indices.dtype.kind == "i" and largest >> (8 * indices.dtype.itemsize - 1)
    if is_negative or largest >= limit:
        index = int(indices.min()) if is_negative else largest
        raise ValueError(f"sparse index {index} is out of range for an axis of length {limit}")
