"""Tables seen through another: transposed, or without some columns."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusketch import _checks
from gpusketch.arrays import is_sparse
from gpusketch.datasets.reading.table import Allocator, Block, Table


class Transposed(Table):
    """The columns of ``inner`` as rows.

    With ``is_storage``, the file itself is laid out by columns, and ``inner`` only reflects that.
    The ids of ``inner`` name the features, unless ``names`` do.
    """

    def __init__(
        self, inner: Table, *, is_storage: bool = False, names: Sequence[Any] | None = None
    ) -> None:
        super().__init__(inner.name, inner.n_columns, inner.n_rows, inner.dtype)
        self._inner, self._is_storage = inner, is_storage
        self.nonzeros = inner.nonzeros
        self.roles = () if inner.names is None else ("id",)
        # Transposing twice gives back a table that streams.
        self._direct: Table | None = inner._inner if isinstance(inner, Transposed) else None
        if self._direct is not None:
            self.grain, self.is_seekable = self._direct.grain, self._direct.is_seekable
            self.slices_columns = self._direct.slices_columns
        else:
            self.grain = inner.grain[1], inner.grain[0]
            self.slices_columns = self.is_seekable = inner.slices_columns
        self.names = names
        if names is None and "id" in inner.roles and not inner.ids_are_positions:
            self.names = list(map(str, self._inner_ids()))

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        if self._direct is not None:
            values = self._direct.read(rows, columns, empty).values
        elif self.slices_columns:
            values = self._inner.read(columns, rows, empty).values.T
        else:
            values = self._handle[rows]
        names = self._inner.names
        return Block(values, {} if names is None else {"id": list(names[rows])})

    def place(self, row: int, column: int) -> str:
        return super().place(row, column) if self._is_storage else self._inner.place(column, row)

    def position(self, column: int) -> int | None:
        return column if self._is_storage else None

    def close(self) -> None:
        super().close()
        self._inner.close()

    def _open(self, stack: contextlib.ExitStack) -> Any:
        whole = self._load().values
        return whole.T.tocsr() if is_sparse(whole) else whole.T

    def _inner_ids(self) -> list[Any]:
        if not self._inner.slices_columns:
            return self._load().carried["id"]
        with contextlib.closing(self._inner) as inner:
            return inner.read(slice(0, inner.n_rows), slice(0, 1), np.empty).carried["id"]

    def _load(self) -> Block:
        entries = self.n_rows * self.n_columns if self.nonzeros is None else 4 * self.nonzeros
        n_bytes = entries * self.dtype.itemsize + 8 * (self.n_rows + self.n_columns)
        _checks.fits_in_memory(f"{self.name} cannot be streamed by rows, and loading it", n_bytes)
        with contextlib.closing(self._inner) as inner:
            return inner.read(slice(0, inner.n_rows), slice(0, inner.n_columns), np.empty)


class Selected(Table):
    """``inner`` without the columns at the sorted positions ``aside``; some are carried."""

    def __init__(self, inner: Table, aside: list[int], carried: Mapping[str, int]) -> None:
        super().__init__(inner.name, inner.n_rows, inner.n_columns - len(aside), inner.dtype)
        self._inner, self._aside, self._carried = inner, np.array(aside, np.int64), carried
        self._take_after(inner)
        self.slices_columns = inner.slices_columns and not carried
        self.roles = tuple(dict.fromkeys([*carried, *inner.roles]))
        if inner.names is not None:
            left_out = set(aside)
            self.names = [name for k, name in enumerate(inner.names) if k not in left_out]

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        first, stop = 0, self._inner.n_columns
        if self.slices_columns:
            first, stop = self._stored(columns.start), self._stored(columns.stop - 1) + 1
        values, carried = self._inner.read(rows, slice(first, stop), empty)
        own = {role: _as_ids(values[:, k : k + 1]) for role, k in self._carried.items()}
        carried = {**carried, **own}
        aside = self._aside[(first <= self._aside) & (self._aside < stop)] - first
        if is_sparse(values):
            return Block(_without_columns(values, aside), carried)
        return Block(np.delete(values, aside, axis=1) if len(aside) else values, carried)

    def place(self, row: int, column: int) -> str:
        return self._inner.place(row, self._stored(column))

    def position(self, column: int) -> int | None:
        return self._inner.position(self._stored(column))

    def close(self) -> None:
        self._inner.close()

    def _stored(self, column: int) -> int:
        features_before = self._aside - np.arange(len(self._aside))
        return column + int(np.searchsorted(features_before, column, side="right"))


def _as_ids(column: Any) -> list[Any]:
    numbers = (column.toarray() if is_sparse(column) else column).real.ravel().tolist()
    return [int(number) if float(number).is_integer() else number for number in numbers]


def _without_columns(matrix: Any, aside: Any) -> Any:
    """SciPy's column indexing allocates by the width, which may be 2**40."""
    keep = ~np.isin(matrix.indices, aside)
    indices = matrix.indices[keep]
    indptr = np.concatenate([[0], np.cumsum(keep)])[matrix.indptr]
    return type(matrix)(
        (matrix.data[keep], indices - np.searchsorted(aside, indices), indptr),
        shape=(matrix.shape[0], matrix.shape[1] - len(aside)),
    )
