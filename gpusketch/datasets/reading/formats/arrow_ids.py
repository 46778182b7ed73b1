"""The columns that are carried out of Parquet and Arrow, with pandas' indexes among them."""

from collections.abc import Mapping
from typing import Any

from gpusketch._extras import require
from gpusketch.datasets.common import Carried
from gpusketch.datasets.reading.columns import is_index_name, role_for, set_aside
from gpusketch.datasets.reading.options import ReadOptions


class ArrowIds:
    def __init__(self, file: str, schema: Any, n_rows: int, options: ReadOptions) -> None:
        titles, pandas = schema.names, schema.pandas_metadata or {}
        indexes = pandas.get("index_columns", [])
        ranges = _range_indexes(indexes, n_rows, titles)
        levels = [k for k, title in enumerate(titles) if is_index_name(title) or title in indexes]
        stored = options.not_carrying(ranges)
        self.aside, carried = set_aside(file, stored, titles, len(titles), levels)
        self.columns = list(dict.fromkeys(carried.values()))
        self._titles = {role: titles[k] for role, k in carried.items()}
        self._coded = _coded_by_pandas(pandas)
        self._ranges: dict[str, range] = {}
        only_counts = ranges == {"id_0": range(n_rows)}
        for name, ids in ranges.items():
            has_id = "id" in carried
            if name == options.id_column or (options.id_column is None and not has_id):
                self._ranges["id"] = ids
            if name in options.kept or (options.id_column is None and has_id and not only_counts):
                self._ranges[role_for(name, [*carried, *self._ranges])] = ids
        self.roles = tuple(sorted({**carried, **self._ranges}, key=lambda role: role != "id"))
        self.are_positions = only_counts and "id" in self._ranges

    def of(self, start: int, batch: Any) -> Carried:
        """``batch`` has the `columns` from the row ``start`` on."""
        counted = {
            role: list(ids[start : start + len(batch)]) for role, ids in self._ranges.items()
        }
        return {role: self._entries(batch, title) for role, title in self._titles.items()} | counted

    def _entries(self, batch: Any, title: str) -> list[Any]:
        column = batch.column(title)
        items: list[Any] = column.to_pylist()
        if title in self._coded:
            dtype = require("pandas").api.types.pandas_dtype(self._coded[title])
            pairs = zip(items, dtype.__from_arrow__(column), strict=True)
            return [None if item is None else str(decoded) for item, decoded in pairs]
        is_plain = set(map(type, items)) <= {str, int, float, bool}
        return items if is_plain else list(map(_plain, items))


def _range_indexes(indexes: list[Any], n_rows: int, titles: list[str]) -> dict[str, range]:
    """pandas stores evenly spaced ids, and their name, in the metadata alone."""
    ranges = {
        str(index["name"] or f"id_{level}"): range(index["start"], index["stop"], index["step"])
        for level, index in enumerate(indexes)
        if isinstance(index, dict) and index.get("kind") == "range"
    }
    # Other programs filter the rows or add columns, and leave the metadata as it was.
    return {name: ids for name, ids in ranges.items() if len(ids) == n_rows and name not in titles}


def _coded_by_pandas(pandas: Mapping[str, Any]) -> dict[str, str]:
    """The dtypes of the columns that Arrow stores as bare numbers, such as 648 for 2024-01."""
    dtypes = {c.get("field_name"): str(c.get("numpy_type")) for c in pandas.get("columns", [])}
    return {title: d for title, d in dtypes.items() if d.startswith(("period[", "interval["))}


def _plain(item: Any) -> str | int | float | None:
    if isinstance(item, bytes):
        return item.hex()
    return item if item is None or isinstance(item, str | int | float) else str(item)
