"""What Parquet and Arrow share: numeric columns, or one column of lists or tensors."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch._extras import require
from gpusketch.arrays import Array
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.columns import choose_list
from gpusketch.datasets.reading.formats.arrow_ids import ArrowIds
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.streamed import Piece, StreamedTable
from gpusketch.datasets.reading.table import NoRows, place, ragged

OPTIONS = ("column", "drop")
PIECE_BYTES = 4 << 20
_MOST_PIECE_ROWS = 1 << 15


class ColumnarTable(StreamedTable):
    def _choose(self, schema: Any, options: ReadOptions, first_row: Callable[[str], Any]) -> None:
        """Settle the features, once the rows are counted. ``first_row`` gives a column's start."""
        try:
            self._choose_columns(schema, options)
            types = [schema.field(k).type for k in self._features]
            if self._is_list:
                self._measure(types[0], first_row)
                types = [_levels(types[0])[-1].value_type]
            else:
                self.n_columns, self.names = len(types), [self._titles[k] for k in self._features]
        except BadInput:
            if self.n_rows:
                raise
            raise NoRows(f"{self.name} has no rows") from None
        dtypes = set(map(_dtype, set(types)))
        working = map(arrays.working_dtype, dtypes)
        self.dtype = next(iter(dtypes)) if len(dtypes) == 1 else np.result_type(*working)
        # Many columns need long pieces to pay for each; lists decode best while they stay in cache.
        self._piece_bytes = PIECE_BYTES // (4 if self._is_list else 1)
        row_bytes = max(1, self.n_columns * self.dtype.itemsize)
        rows = min(_MOST_PIECE_ROWS, 1 + self._piece_bytes // row_bytes)
        # Columns of an odd number of cache lines do not evict each other while they become rows.
        self._piece_rows = rows if rows < 32 else rows // 32 * 32 + 16

    def place(self, row: int, column: int) -> str:
        position = self._features[0 if self._is_list else column]
        shown = column if self._is_list else position
        return place(self.name, row, shown, title=self._titles[position])

    def position(self, column: int) -> int | None:
        return None if self._is_list else self._features[column]

    @property
    def _wanted(self) -> list[int]:
        return list(dict.fromkeys([*self._features, *self._ids.columns]))

    def _choose_columns(self, schema: Any, options: ReadOptions) -> None:
        self._titles = titles = schema.names
        if len(set(titles)) < len(titles):
            raise BadInput(f"{self.name} has several columns of the same name; rename them")
        self._ids = ids = ArrowIds(self.name, schema, self.n_rows, options)
        self.roles, self.ids_are_positions = ids.roles, ids.are_positions
        self._features = sorted(set(range(len(titles))) - set(ids.aside))
        lists = {k for k in self._features if _holds_lists(schema.field(k).type)}
        if options.column is None:  # Nested lists beside a vector are boxes, masks and the like.
            lists = {k for k in lists if len(_levels(schema.field(k).type)) == 1} or lists
        column = choose_list(self.name, options, titles, self._features, lists)
        self._is_list = column is not None
        if column is not None:
            self._features = [column]
            return
        for k in self._features:
            if _dtype(kind := schema.field(k).type).kind == "O":
                advice = "leave it out with --drop, or carry it along with --id-column or --keep"
                if "indices" in str(kind) and "values" in str(kind):
                    advice = "convert Spark's vectors with pyspark.ml.functions.vector_to_array"
                raise BadInput(
                    f"{self.name}: column {k} ({titles[k]!r}) holds {kind}, not numbers; {advice}"
                )

    def _measure(self, kind: Any, first_row: Callable[[str], Any]) -> None:
        """The length of the lists at each depth, and the order of a tensor's stored axes."""
        self._lengths = [getattr(level, "list_size", -1) for level in _levels(kind)]
        if -1 in self._lengths:
            column: Any = first_row(self._titles[self._features[0]]) if self.n_rows else ()
            for depth in range(len(self._lengths)):
                if len(column) == 0 or not (column := _storage(column))[0].is_valid:
                    raise BadInput(f"{self.place(0, 0)} is empty")
                self._lengths[depth], column = len(column[0]), column.flatten()
        self.n_columns = math.prod(self._lengths)
        order = getattr(kind, "permutation", None)
        self._tensor = order and (kind.shape, [0, *(axis + 1 for axis in order)])

    def _piece(self, start: int, batch: Any) -> Piece:
        """A record batch that has the wanted columns."""
        if self._is_list:
            values = self._from_lists(start, batch.column(self._titles[self._features[0]]))
        else:
            values = self._from_columns(start, batch)
        return Piece(start, values, self._ids.of(start, batch))

    def _from_columns(self, start: int, batch: Any) -> Array:
        batch = batch.select([self._titles[k] for k in self._features])
        if set(batch.schema.types) == {require("pyarrow").from_numpy_dtype(self.dtype)}:
            with contextlib.suppress(TypeError):  # A value is missing, or they are booleans.
                return np.asarray(batch.to_tensor(row_major=False))  # NumPy transposes faster.
        columns = self._columns(start, batch, range(self.n_columns))
        return np.array(columns, self.dtype).T

    def _columns(self, start: int, batch: Any, features: range) -> list[Array]:
        columns = [batch.column(self._titles[self._features[k]]) for k in features]
        for k, column in zip(features, columns, strict=True):
            if column.null_count:
                raise BadInput(f"{self.place(start + _first_null(column), k)} is empty")
        return [_numbers(column).astype(self.dtype, copy=False) for column in columns]

    def _from_lists(self, start: int, column: Any) -> Array:
        n_rows, size = len(column), self.n_columns

        def place_of(k: int, within: int = 0) -> str:
            row, entry = divmod(k * size, self.n_columns)
            return self.place(start + row, entry + within)

        for expected in self._lengths:
            if (column := _storage(column)).null_count:
                raise BadInput(f"{place_of(_first_null(column))} is empty")
            lengths = _numbers(require("pyarrow.compute").list_value_length(column))
            for k in np.flatnonzero(lengths != expected)[:1].tolist():
                raise ragged(functools.partial(place_of, k), int(lengths[k]), expected)
            column, size = column.flatten(), size // expected
        if column.null_count:
            raise BadInput(f"{place_of(_first_null(column))} is empty")
        values = _numbers(column)
        if self._tensor:
            values = values.reshape(n_rows, *self._tensor[0]).transpose(self._tensor[1])
        return values.reshape(n_rows, self.n_columns)


def _storage(column: Any) -> Any:
    return getattr(column, "storage", column)


def _levels(kind: Any) -> list[Any]:
    """A type of lists, and those nested in it."""
    kind = getattr(kind, "storage_type", kind)
    is_list = "List" in type(kind).__name__
    return [kind, *_levels(kind.value_type)] if is_list else []


def _holds_lists(kind: Any) -> bool:
    levels = _levels(kind)
    return bool(levels) and _dtype(levels[-1].value_type).kind != "O"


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


def _numbers(column: Any) -> Array:
    """Where it can, this avoids ``to_numpy``, which loads all of pandas."""
    if str(column.type).startswith(("bool", "decimal")):
        return np.asarray(column.to_numpy(zero_copy_only=False))
    return np.from_dlpack(column)


def _first_null(column: Any) -> int:
    return int(column.is_null().to_numpy(zero_copy_only=False).argmax())
