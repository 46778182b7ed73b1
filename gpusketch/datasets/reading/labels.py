"""Ids and other columns that a file stores beside its matrix."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Allocator, Block, Table

Entries: TypeAlias = Callable[[slice], list[Any]]

_NAMES_OF_FEATURES = ("feature_names", "columns", "var_names", "genes")
_BLOCK = 1 << 16


class Column(Sequence[Any]):
    """Entries that stay in their file until they are needed."""

    def __init__(self, length: int, opener: Callable[[contextlib.ExitStack], Entries]) -> None:
        self._length, self.open = length, opener

    @classmethod
    def constant(cls, length: int, value: Any) -> "Column":
        return cls(length, functools.partial(_repeating, value))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, where: Any) -> Any:
        span = range(self._length)[where]
        if isinstance(span, int):
            return self[span : span + 1][0]
        with contextlib.ExitStack() as stack:
            return self.open(stack)(slice(span.start, span.stop))

    def __iter__(self) -> Iterator[Any]:
        with contextlib.ExitStack() as stack:
            entries = self.open(stack)
            for start in range(0, self._length, _BLOCK):
                yield from entries(slice(start, min(start + _BLOCK, self._length)))


class Labelled(Table):
    """``inner``, carrying these columns too."""

    def __init__(self, inner: Table, columns: Mapping[str, Sequence[Any]]) -> None:
        super().__init__(inner.name, inner.n_rows, inner.n_columns, inner.dtype)
        self._inner, self._columns = inner, columns
        self._take_after(inner)
        self.ids_are_positions = inner.ids_are_positions and "id" not in columns
        self.roles = tuple(sorted(dict.fromkeys([*inner.roles, *columns]), key=lambda r: r != "id"))
        for role, column in columns.items():
            if len(column) != self.n_rows:
                raise BadInput(
                    f"{self.name} has {self.n_rows:,} rows, but {len(column):,} entries of {role!r}"
                )

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        own = {role: entries(rows) for role, entries in self._handle.items()}
        for role, items in own.items():
            if len(items) != rows.stop - rows.start:
                raise ValueError(f"its column {role!r} is shorter than the matrix")
        values, carried = self._inner.read(rows, columns, empty)
        return Block(values, {**carried, **own})

    def place(self, row: int, column: int) -> str:
        return self._inner.place(row, column)

    def position(self, column: int) -> int | None:
        return self._inner.position(column)

    def close(self) -> None:
        super().close()
        self._inner.close()

    def _open(self, stack: contextlib.ExitStack) -> Any:
        return {
            role: column.open(stack) if isinstance(column, Column) else column.__getitem__
            for role, column in self._columns.items()
        }


def plain_entries(array: Any) -> list[Any]:
    """A stored vector as numbers and text."""
    array = np.asarray(array).reshape(-1)
    items = array.astype(str).tolist() if array.dtype.kind in "Mmc" else array.tolist()
    return [x.decode(errors="backslashreplace") if isinstance(x, bytes) else x for x in items]


def is_vector(shape: Sequence[int]) -> bool:
    return len(shape) == 1 or (len(shape) == 2 and shape[1] == 1)


def find_beside(table: Table, options: ReadOptions, vector: Callable[[str], Column | None]) -> None:
    """Give ``table`` those of the file's vectors that were asked for, or that name its columns."""
    found = {name: vector(name) for name in options.carried if isinstance(name, str)}
    table.beside = {name: column for name, column in found.items() if column is not None}
    for name in _NAMES_OF_FEATURES if table.names is None else ():
        with contextlib.suppress(BadInput):  # They may be pickled, and nobody asked for them.
            if (column := vector(name)) is not None and len(column) == table.n_columns:
                table.names = column
                return


def _repeating(value: Any, stack: contextlib.ExitStack) -> Entries:
    return lambda rows: [value] * (rows.stop - rows.start)
