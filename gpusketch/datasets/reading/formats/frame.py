"""A pandas data frame that the caller holds."""

from typing import Any

import numpy as np

from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.columns import role_for, set_aside
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import ARRAY_NAME, Allocator, Block, Table, place

OPTIONS = ("drop",)


class FrameTable(Table):
    def __init__(self, frame: Any, options: ReadOptions) -> None:
        titles = list(map(str, frame.columns))
        is_named = all(isinstance(title, str) for title in frame.columns)
        aside, carried = set_aside(ARRAY_NAME, options, titles if is_named else None, len(titles))
        self._frame, self._features = frame, sorted(set(range(len(titles))) - set(aside))
        self._carried = {role: frame.iloc[:, k].array for role, k in carried.items()}
        for level in range(frame.index.nlevels if options.id_column is None else 0):
            name = frame.index.names[level] or f"id_{level}"
            role = role_for(str(name), self._carried) if level else "id"
            self._carried.setdefault(role, frame.index.get_level_values(level))
        for k, dtype in enumerate(frame.dtypes):
            if (
                dtype.kind not in "biufc"
                and k not in aside
                and not _holds_numbers(frame.iloc[:, k])
            ):
                raise BadInput(
                    f"{ARRAY_NAME}: column {k} ({titles[k]!r}) holds {dtype}, not numbers; "
                    "leave it out with drop=, or carry it along with id_column= or keep="
                )
        # The type of the frame as one array, where it can be one.
        dtypes = (np.asarray(frame.iloc[:0, part]).dtype for part in (slice(None), self._features))
        dtype = next((dtype for dtype in dtypes if not dtype.hasobject), np.dtype(float))
        super().__init__(ARRAY_NAME, len(frame), len(self._features), dtype)
        self.names = [titles[k] for k in self._features] if is_named else None
        self.roles, self.slices_columns = tuple(self._carried), True
        is_default = frame.index.names == [None] and np.array_equal(
            frame.index, np.arange(len(frame))
        )
        self.ids_are_positions = is_default and "id" not in carried

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        part = self._frame.iloc[rows].iloc[:, self._features[columns]]
        missing = {"na_value": np.nan} if self.dtype.kind == "f" else {}
        carried = {role: _plain(column[rows], role) for role, column in self._carried.items()}
        return Block(part.to_numpy(self.dtype, **missing), carried)

    def place(self, row: int, column: int) -> str:
        title = self.names[column] if self.names else None
        return place(self.name, row, self._features[column], title=title)

    def position(self, column: int) -> int:
        return self._features[column]


def open_table(frame: Any, options: ReadOptions) -> Table:
    return FrameTable(frame, options)


def _holds_numbers(column: Any) -> bool:
    return column.dtype.name == "category" and column.cat.categories.dtype.kind in "biuf"


def _plain(column: Any, role: str) -> list[Any]:
    missing = "" if role == "id" else None
    return [
        missing if is_missing else item if isinstance(item, str | int | float) else str(item)
        for item, is_missing in zip(column.tolist(), column.isna(), strict=True)
    ]
