"""Several tables as one run of rows."""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import is_sparse
from gpusketch.datasets.common import BATCH_BYTES, BadInput, Carried, log
from gpusketch.datasets.reading import suspects
from gpusketch.datasets.reading.columns import folded
from gpusketch.datasets.reading.finiteness import refuse_non_finite
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Allocator, Block, Table, blaming, listing, stack


class Dataset:
    """Tables of one width, end to end. Only the table being read is open."""

    def __init__(
        self, tables: Sequence[Table], options: ReadOptions, linked: Sequence[Location] = ()
    ) -> None:
        first = tables[0]
        named = next((table for table in tables if table.names is not None), first)
        for table in tables:
            _check_alike(first if table.n_columns != first.n_columns else named, table)
        self.tables, self.options, self.linked = list(tables), options, linked
        self.starts = list(itertools.accumulate((table.n_rows for table in tables), initial=0))
        self.n_rows, self.n_features = self.starts[-1], first.n_columns
        self.names, self.roles = named.names, _common_roles(tables)
        self.is_vector = first.is_vector and len(tables) == 1
        self.is_sparse = any(table.nonzeros is not None for table in tables)
        self.slices_columns = all(table.slices_columns for table in tables)
        dtypes = {table.dtype for table in tables}
        self.dtype = (
            first.dtype if len(dtypes) == 1 else np.result_type(*map(arrays.working_dtype, dtypes))
        )
        entries = sum(
            table.n_rows * table.n_columns if table.nonzeros is None else table.nonzeros
            for table in tables
        )
        per_entry = self.dtype.itemsize + (8 if self.is_sparse else 0)
        self.row_bytes = max(1, entries * per_entry // max(1, self.n_rows))
        """What an average row takes in memory."""
        self.warn: Callable[[str], None] | None = log.warning
        """Is told what looks wrong in the first rows that are read."""
        self._current: Table | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._current is not None:
            self._current.close()
        self._current = None

    def read(self, rows: slice, columns: slice | None = None, empty: Allocator = np.empty) -> Block:
        """Some rows, not yet checked for NaN. ``columns`` needs `slices_columns`."""
        columns = columns or slice(0, self.n_features)
        first, last = self.table_at(rows.start), self.table_at(rows.stop - 1)
        pieces = [
            self._read_table(k, rows, columns, empty if first == last else np.empty)
            for k in range(first, last + 1)
            if self.tables[k].n_rows
        ]
        carried = {
            role: [x for piece in pieces for x in piece.carried[role]] for role in self.roles
        }
        if "id" in carried:
            carried["id"] = ["" if item is None else item for item in carried["id"]]
        values = pieces[0].values if len(pieces) == 1 else stack([piece.values for piece in pieces])
        if self.warn is not None and columns.start == 0:
            self._inspect(self.tables[first], values, carried, self.warn)
        return Block(values, carried)

    def batches(self) -> Iterator[tuple[int, Any]]:
        """Pairs (first row, values) that cover the dataset, with NaN and infinity refused."""
        step = max(1, BATCH_BYTES // self.row_bytes)
        for start in range(0, self.n_rows, step):
            values = self.read(slice(start, min(start + step, self.n_rows))).values
            self.refuse_non_finite(values, start)
            yield start, values

    def take(self, rows: Any) -> Any:
        """The rows with these sorted numbers, in one pass."""
        rows, parts = np.asarray(rows, np.int64), []
        for start, values in self.batches():
            first, stop = np.searchsorted(rows, [start, start + values.shape[0]])
            parts.append(values[rows[first:stop] - start])
        return self._stacked(parts)

    def table_at(self, row: int) -> int:
        return bisect.bisect_right(self.starts, row) - 1

    def place(self, row: int, column: int) -> str:
        k = self.table_at(row)
        return self._enter(k).place(row - self.starts[k], column)

    def refuse_non_finite(self, values: Any, first_row: int, first_column: int = 0) -> None:
        refuse_non_finite(values, lambda i, j: self.place(first_row + i, first_column + j))

    def _inspect(
        self, table: Table, values: Any, carried: Carried, warn: Callable[[str], None]
    ) -> None:
        self.warn = None
        if self.options.transpose is None and suspects.has_genes_as_rows(
            table, carried.get("id", ())
        ):
            warn(suspects.genes_warning(table.name))
        for warning in suspects.warnings_about(table, values):
            warn(warning)

    def _enter(self, k: int) -> Table:
        if self._current is not self.tables[k]:
            self.close()
            self._current = self.tables[k]
        return self.tables[k]

    def _read_table(self, k: int, rows: slice, columns: slice, empty: Allocator) -> Block:
        table, start = self._enter(k), self.starts[k]
        own = slice(max(0, rows.start - start), min(table.n_rows, rows.stop - start))
        with blaming(f"{table.name}, in rows {own.start} to {own.stop - 1},"):
            values, carried = table.read(own, columns, empty)
        if table.dtype != self.dtype:
            values = values.astype(self.dtype)
        if self.is_sparse and not is_sparse(values):
            from scipy.sparse import csr_array

            values = csr_array(values.astype(arrays.working_dtype(self.dtype)))
        return Block(values, carried)

    def _stacked(self, parts: list[Any]) -> Any:
        return stack(parts) if parts else np.empty((0, self.n_features), self.dtype)


def _common_roles(tables: Sequence[Table]) -> tuple[str, ...]:
    """The columns that all the rows carry."""
    tables = [table for table in tables if table.n_rows] or tables
    roles = dict.fromkeys(role for table in tables for role in table.roles)
    if all(table.ids_are_positions for table in tables if "id" in table.roles):
        roles.pop("id", None)
    for role in list(roles):
        if lacking := [table.name for table in tables if role not in table.roles]:
            del roles[role]
            log.warning("the column %r is not carried, because %s lacks it", role, listing(lacking))
    return tuple(roles)


def _check_alike(first: Table, other: Table) -> None:
    if other.n_columns != first.n_columns:
        raise BadInput(
            f"{other.name} has {other.n_columns} features, but {first.name} has {first.n_columns}"
        )
    if other is first:
        return
    for k, (ours, theirs) in enumerate(zip(first.names or (), other.names or (), strict=False)):
        if ours != theirs and folded(str(ours)) != folded(str(theirs)):
            raise BadInput(
                f"feature {k} is {theirs!r} in {other.name}, but {ours!r} in {first.name}; "
                "the files must have the same columns in the same order"
            )
