"""Parquet through PyArrow: numeric columns, or one column of lists."""

import bisect
import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch._extras import require
from gpusketch.datasets.common import log
from gpusketch.datasets.reading.columns import find_column, is_index_name, set_aside
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Allocator, BadInput, Block, Table, listing, place

OPTIONS = ("column", "drop", "id_column")
_PIECE_BYTES = 8 << 20


class ParquetTable(Table):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(str(path), 0, 0, np.dtype(float))
        self._path = path.absolute()
        with require("pyarrow.parquet").ParquetFile(path) as file:
            schema, metadata = file.schema_arrow, file.metadata
            sizes = [metadata.row_group(k).num_rows for k in range(metadata.num_row_groups)]
            self._starts = list(itertools.accumulate(sizes, initial=0))
            self.n_rows, self._titles = self._starts[-1], schema.names
            self._features, self._ids = _choose(self.name, schema, options)
            types = [schema.field(k).type for k in self._features]
            self._is_list = _is_list(types[0])
            if self._is_list:
                self.n_columns = self._list_width(file, types[0])
                types = [types[0].value_type]
            else:
                self.n_columns = len(types)
                self.names = [self._titles[k] for k in self._features]
        dtypes = set(map(_dtype, types))
        working = map(arrays.working_dtype, dtypes)
        self.dtype = next(iter(dtypes)) if len(dtypes) == 1 else np.result_type(*working)
        self.roles = () if self._ids is None else ("id",)
        self.is_seekable = len(sizes) > 1
        self._cursor: tuple[int, Any, Iterator[Any]] | None = None

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        values = empty((rows.stop - rows.start, self.n_columns), self.dtype)
        ids: list[Any] = []
        for start, piece in self._pieces(rows):
            out = values[start - rows.start :][: len(piece)]
            if self._is_list:
                self._fill_from_lists(piece.column(self._titles[self._features[0]]), start, out)
            else:
                self._fill_from_columns(piece, start, out)
            if self._ids is not None:
                items = piece.column(self._titles[self._ids]).to_pylist()
                ids += map(_plain, items)
        return Block(values, {"id": ids} if self.roles else {})

    def place(self, row: int, column: int) -> str:
        if self._is_list:
            return place(self.name, row, column, title=self._titles[self._features[0]])
        position = self._features[column]
        return place(self.name, row, position, title=self._titles[position])

    def close(self) -> None:
        self._cursor = None
        super().close()

    def _open(self, stack: contextlib.ExitStack) -> Any:
        # A buffer for each column keeps a huge row group from being read whole.
        size = max(1 << 12, _PIECE_BYTES // len(self._features))
        reader = require("pyarrow.parquet").ParquetFile
        return stack.enter_context(reader(self._path, buffer_size=size, pre_buffer=False))

    def _list_width(self, file: Any, list_type: Any) -> int:
        if hasattr(list_type, "list_size"):
            return int(list_type.list_size)
        for piece in file.iter_batches(1, columns=[self._titles[self._features[0]]]):
            if not piece[0][0].is_valid:
                raise BadInput(f"{self.place(0, 0)} is empty")
            return len(piece[0][0])
        raise BadInput(f"{self.name} has no rows")

    def _pieces(self, rows: slice) -> Iterator[tuple[int, Any]]:
        """Record batches that cover the rows, going on from the last read where that helps."""
        group = bisect.bisect_right(self._starts, rows.start) - 1
        if self._cursor is None or not self._starts[group] <= self._cursor[0] <= rows.start:
            self._cursor = self._starts[group], (), self._batches_from(group)
        piece: Any
        position, piece, rest = self._cursor
        self._cursor = None
        while True:
            first, stop = max(position, rows.start), min(position + len(piece), rows.stop)
            if first < stop:
                yield first, piece.slice(first - position, stop - first)
            if stop == rows.stop:
                break
            position, piece = position + len(piece), next(rest, None)
            if piece is None:
                raise EOFError(f"it ends at row {position}")
        self._cursor = stop, piece.slice(stop - position), rest

    def _batches_from(self, first_group: int) -> Iterator[Any]:
        wanted = self._features if self._ids is None else [*self._features, self._ids]
        titles = [self._titles[k] for k in wanted]
        size = min(1 << 16, max(1, _PIECE_BYTES // (self.n_columns * self.dtype.itemsize)))
        for group in range(first_group, len(self._starts) - 1):
            yield from self._handle.iter_batches(size, row_groups=[group], columns=titles)

    def _fill_from_columns(self, piece: Any, start: int, out: Any) -> None:
        by_columns = np.empty(out.shape[::-1], out.dtype)
        for k, title in enumerate(self.names or ()):
            column = piece.column(title)
            if column.null_count:
                raise BadInput(f"{self.place(start + _first_null(column), k)} is empty")
            by_columns[k] = column.to_numpy(zero_copy_only=False)
        out[...] = by_columns.T

    def _fill_from_lists(self, column: Any, start: int, out: Any) -> None:
        if column.null_count:
            raise BadInput(f"{self.place(start + _first_null(column), 0)} is empty")
        lengths = require("pyarrow.compute").list_value_length(column).to_numpy()
        for k in np.flatnonzero(lengths != self.n_columns)[:1].tolist():
            raise BadInput(
                f"{self.place(start + k, min(int(lengths[k]), self.n_columns))}: this row has "
                f"{lengths[k]} entries, but row 0 has {self.n_columns}"
            )
        entries = column.flatten()
        if entries.null_count:
            row, k = divmod(_first_null(entries), self.n_columns)
            raise BadInput(f"{self.place(start + row, k)} is empty")
        out[...] = entries.to_numpy(zero_copy_only=False).reshape(out.shape)


def open_table(path: Path, options: ReadOptions) -> Table:
    return ParquetTable(path, options)


def _choose(name: str, schema: Any, options: ReadOptions) -> tuple[list[int], int | None]:
    """The positions of the feature columns, and of the ids."""
    titles = schema.names
    if len(set(titles)) < len(titles):
        raise BadInput(f"{name} has several columns of the same name; rename them")
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    index_columns = [k for k, t in enumerate(titles) if is_index_name(t) or t in indexes]
    aside, ids = set_aside(name, options, titles, len(titles), index_columns)
    features = sorted(set(range(len(titles))) - set(aside))
    lists = [k for k in features if _is_list(schema.field(k).type)]
    if options.column is not None:
        chosen = find_column(name, options.column, titles, len(titles))
        if chosen not in lists:
            raise BadInput(f"{name}: column {titles[chosen]!r} does not hold lists of numbers")
        return [chosen], ids
    if len(lists) > 1:
        known = listing([titles[k] for k in lists])
        raise BadInput(f"{name} has the list columns {known}; choose one with --column")
    if lists:
        if others := [titles[k] for k in features if k != lists[0]]:
            log.info("%s: reading the lists in %r, not %s", name, titles[lists[0]], listing(others))
        return lists, ids
    for k in features:
        if _dtype(schema.field(k).type).kind == "O":
            raise BadInput(
                f"{name}: column {k} ({titles[k]!r}) holds {schema.field(k).type}, not numbers; "
                "leave it out with --drop, or carry it along with --id-column"
            )
    return features, ids


def _is_list(arrow_type: Any) -> bool:
    types = require("pyarrow").types
    tests = types.is_list, types.is_large_list, types.is_fixed_size_list
    return any(test(arrow_type) for test in tests) and _dtype(arrow_type.value_type).kind != "O"


def _dtype(arrow_type: Any) -> np.dtype[Any]:
    """The NumPy dtype of a type of number, and object for any other."""
    types = require("pyarrow").types
    if types.is_boolean(arrow_type):
        return np.dtype(bool)
    if types.is_decimal(arrow_type):
        return np.dtype(float)
    if types.is_floating(arrow_type):
        return np.dtype(f"f{arrow_type.bit_width // 8}")
    return np.dtype(str(arrow_type) if types.is_integer(arrow_type) else object)


def _first_null(column: Any) -> int:
    return int(column.is_null().to_numpy(zero_copy_only=False).argmax())


def _plain(item: Any) -> str | int | float:
    if isinstance(item, bytes):
        return item.hex()
    return item if isinstance(item, str | int | float) else "" if item is None else str(item)
