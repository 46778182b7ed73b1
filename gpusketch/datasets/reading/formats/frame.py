"""A pandas data frame that the caller holds."""

from typing import Any

import numpy as np

from gpusketch.arrays import Array
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.columns import choose_list, role_for, set_aside
from gpusketch.datasets.reading.labels import Column, Labelled
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import ARRAY_NAME, Allocator, Block, Table, place, ragged

OPTIONS = ("column", "drop")


class FrameTable(Table):
    """Its features are its numeric columns."""

    def __init__(self, frame: Any, features: list[int], names: list[str] | None) -> None:
        for k, dtype in zip(features, frame.dtypes.iloc[features], strict=True):
            if dtype.kind not in "biufc" and not _holds_numbers(frame.iloc[:, k]):
                raise BadInput(
                    f"{ARRAY_NAME}: column {k} ({frame.columns[k]!r}) holds {dtype}, not numbers; "
                    "leave it out with drop=, or carry it along with id_column= or keep="
                )
        # The type of the frame as one array, where it can be one.
        dtypes = (np.asarray(frame.iloc[:0, part]).dtype for part in (slice(None), features))
        dtype = next((dtype for dtype in dtypes if not dtype.hasobject), np.dtype(float))
        super().__init__(ARRAY_NAME, len(frame), len(features), dtype)
        self._frame, self._features, self.slices_columns = frame, features, True
        self.names = names and [names[k] for k in features]

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        part = self._frame.iloc[rows].iloc[:, self._features[columns]]
        missing = {"na_value": np.nan} if self.dtype.kind == "f" else {}
        return Block(part.to_numpy(self.dtype, **missing))

    def place(self, row: int, column: int) -> str:
        title = self.names[column] if self.names else None
        return place(self.name, row, self._features[column], title=title)

    def position(self, column: int) -> int:
        return self._features[column]


class VectorTable(Table):
    """Its features are the lists or arrays in one column."""

    def __init__(self, column: Any) -> None:
        first = column.iloc[0]
        # A list of integers says nothing of the next.
        dtype = first.dtype if isinstance(first, np.ndarray) else np.dtype(float)
        super().__init__(ARRAY_NAME, len(column), len(first), dtype)
        self._column = column

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        values = empty((rows.stop - rows.start, self.n_columns), self.dtype)
        for k, cell in enumerate(self._column.iloc[rows]):
            values[k] = self._checked(rows.start + k, cell)
        return Block(values)

    def place(self, row: int, column: int) -> str:
        return place(self.name, row, column, title=str(self._column.name))

    def position(self, column: int) -> None:
        return None

    def _checked(self, row: int, cell: Any) -> Array:
        vector = np.asarray(cell)
        if vector.ndim != 1 or not np.can_cast(vector.dtype, self.dtype, "same_kind"):
            raise BadInput(f"{self.place(row, 0)} is empty, or not a list of {self.dtype}")
        if len(vector) != self.n_columns:
            raise ragged(lambda k: self.place(row, k), len(vector), self.n_columns)
        return vector


def open_table(frame: Any, options: ReadOptions) -> Table:
    titles, index = list(map(str, frame.columns)), frame.index
    names = titles if any(isinstance(title, str) for title in frame.columns) else None
    levels = {
        str(name or f"id_{k}"): index.get_level_values(k) for k, name in enumerate(index.names)
    }
    stored = options.not_carrying(levels.keys() - titles)
    aside, positions = set_aside(ARRAY_NAME, stored, names, len(titles))
    free = sorted(set(range(len(titles))) - set(aside))
    kinds = [dtype.kind for dtype in frame.dtypes]
    lists = {k for k in free if kinds[k] == "O" and len(frame) and _is_vector(frame.iloc[0, k])}
    chosen = choose_list(ARRAY_NAME, options, titles, free, lists)
    table = FrameTable(frame, free, names) if chosen is None else VectorTable(frame.iloc[:, chosen])
    carried = {role: frame.iloc[:, k] for role, k in positions.items()}
    only_counts = index.names == [None] and np.array_equal(index, np.arange(len(frame)))
    for name, level in levels.items():
        is_unasked = options.id_column is None and not only_counts
        if "id" not in carried and (is_unasked or name == options.id_column):
            carried["id"] = level
        elif is_unasked or (name in options.kept and name not in titles):
            carried[role_for(name, carried)] = level
    columns = {role: _column(values.array, role) for role, values in carried.items()}
    return Labelled(table, columns) if columns else table


def _holds_numbers(column: Any) -> bool:
    return column.dtype.name == "category" and column.cat.categories.dtype.kind in "biuf"


def _is_vector(cell: Any) -> bool:
    is_list = isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim == 1)
    return is_list and len(cell) > 0 and isinstance(cell[0], int | float | np.number | np.bool_)


def _column(values: Any, role: str) -> Column:
    def plain(item: Any) -> Any:
        item = item.item() if isinstance(item, np.number | np.bool_) else item
        if role == "id" and isinstance(item, float) and item.is_integer():
            return int(item)  # As in any other array of floats.
        return item if isinstance(item, str | int | float) else str(item)

    def entries(rows: slice) -> list[Any]:
        pairs = zip(values[rows], values[rows].isna(), strict=True)
        return [None if is_missing else plain(item) for item, is_missing in pairs]

    return Column(len(values), lambda stack: entries)
