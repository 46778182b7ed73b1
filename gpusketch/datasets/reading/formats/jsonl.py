"""JSON Lines. PyArrow parses; what it rejects is read again line by line, to find the cause."""

import json
from typing import Any

import numpy as np

from gpusketch._extras import require
from gpusketch.datasets.common import BadInput, Carried
from gpusketch.datasets.reading import foreign
from gpusketch.datasets.reading.columns import choose_list, is_garbled, is_index_name, set_aside
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import NoRows, Table, place, ragged
from gpusketch.datasets.reading.text.file import TextFile
from gpusketch.datasets.reading.text.table import Section, TextTable

OPTIONS = ("column", "drop", "encoding")
_BARE = "row"  # The key of a line that is a list and nothing else.
_ARROW_TYPES = {str: "string", int: "int64", bool: "bool"}


class JsonTable(TextTable):
    """Its keys are those of the first line."""

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__(file)
        first = self._first_record()
        self._keys = keys = list(first)
        index = [k for k, key in enumerate(keys) if is_index_name(key)]
        aside, carried = set_aside(self.name, options, keys, len(keys), index)
        self._features = [k for k in range(len(keys)) if k not in aside]
        lists = [k for k in self._features if _is_vector(first[keys[k]])]
        column = choose_list(self.name, options, keys, self._features, lists)
        self._list = None if column is None else keys[column]
        self._carried, self.roles = {r: keys[k] for r, k in carried.items()}, tuple(carried)
        self._types = {key: _ARROW_TYPES.get(type(first[key])) for key in self._carried.values()}
        if self._list is None:
            self.names = [keys[k] for k in self._features]
        self.n_columns = len(self._features if self._list is None else first[self._list])
        for _ in self._scan():
            pass
        if self.n_rows == 1 and options.column is None and _is_whole_table(first, self._list):
            raise _document(self.name)

    def place(self, row: int, column: int) -> str:
        return self._place(row, self._line_of(row), column)

    def position(self, column: int) -> int | None:
        return self._features[column] if self._list is None else None

    def _place(self, row: int, line: int, column: int) -> str:
        position = self._features[column] if self._list is None else column
        title = self._keys[position] if self._list is None else self._list
        return place(self.name, row, position, line=line, title=title)

    def _first_record(self) -> dict[str, Any]:
        with self._file.open() as stream:
            line, text = next(self._file.lines(stream), (0, ""))
        if not text:
            raise NoRows(f"{self.name} has no rows of data")
        bare = "".join(text[:200].split())
        if bare in ("[", "{") or bare.startswith(("[{", "[[")):
            raise _document(self.name)
        return self._record(0, line, text)

    def _record(self, row: int, line: int, text: str) -> dict[str, Any]:
        try:
            record = json.loads(text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", error)
            raise BadInput(
                f"{self.name}, row {row} (line {line}) is truncated or not JSON: {reason}"
            ) from None
        if not isinstance(record, dict | list):
            raise BadInput(f"{self.name}, row {row} (line {line}) is neither an object nor a list")
        return record if isinstance(record, dict) else {_BARE: record}

    def _parse(self, section: Section, data: bytes) -> tuple[Any, Carried]:
        parsed = self._parse_lists(data, section.n_rows)
        values, columns = parsed or self._parse_carefully(section, data)
        return values, {
            role: list(map(_plain, columns[key])) for role, key in self._carried.items()
        }

    def _parse_lists(self, data: bytes, n_rows: int) -> tuple[Any, Carried] | None:
        arrow, arrow_json = require("pyarrow"), require("pyarrow.json")
        # PyArrow's reader is given nothing but objects, since a bare null crashes it.
        if (
            self._list is None
            or not all(self._types.values())
            or not _has_only_objects(data, n_rows)
        ):
            return None
        schema = arrow.schema([(self._list, arrow.list_(arrow.float64())), *self._types.items()])
        try:
            table = arrow_json.read_json(
                arrow.BufferReader(data),
                arrow_json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                arrow_json.ParseOptions(schema, unexpected_field_behavior="ignore"),
            )
            table.validate(full=True)
        except arrow.ArrowInvalid:
            return None
        lists = table[self._list].combine_chunks()
        if len(lists) != n_rows or any(column.null_count for column in (*table, lists.flatten())):
            return None
        if (np.diff(np.from_dlpack(lists.offsets)) != self.n_columns).any():
            return None
        values = np.from_dlpack(lists.flatten()).reshape(n_rows, self.n_columns)
        return values, {key: table[key].to_pylist() for key in self._types}

    def _parse_carefully(self, section: Section, data: bytes) -> tuple[Any, Carried]:
        rows = []
        columns: dict[str, list[Any]] = {key: [] for key in self._types}
        for row, (line, text) in enumerate(self._records_of(section, data), section.row):
            record = self._record(row, line, text)
            rows.append(self._numbers(row, line, record))
            for key, items in columns.items():
                items.append(record.get(key))
                if is_garbled(str(items[-1])):
                    raise BadInput(
                        f"{self.name}, row {row} (line {line}): {key!r} is not valid in the "
                        "encoding used; give the file's own with --encoding, such as cp1252"
                    )
        return np.array(rows, float), columns

    def _numbers(self, row: int, line: int, record: dict[str, Any]) -> list[Any]:
        numbers: Any = record.get(self._list or "")
        if self.names is not None:
            for key in record.keys() - self._keys:
                raise BadInput(
                    f"{self.name}, row {row} (line {line}) has {key!r}, but row 0 has not"
                )
            numbers = list(map(record.get, self.names))
        elif not isinstance(numbers, list):
            raise BadInput(f"{self._place(row, line, 0)} is empty, or not a list")
        if len(numbers) != self.n_columns:
            raise ragged(lambda k: self._place(row, line, k), len(numbers), self.n_columns)
        if not set(map(type, numbers)) <= {int, float, bool}:
            k = next(k for k, item in enumerate(numbers) if not isinstance(item, int | float))
            fault = "is empty" if numbers[k] is None else f"holds {numbers[k]!r:.40}, not a number"
            advice = "; leave it out with --drop, or carry it with --id-column or --keep"
            raise BadInput(
                f"{self._place(row, line, k)} {fault}{advice * (row == 0 and not self._list)}"
            )
        return list(numbers)


def open_table(location: Location, options: ReadOptions) -> Table:
    return JsonTable(TextFile(location, options.encoding), options)


def _document(name: str) -> BadInput:
    remedy = "convert it with pandas.read_json(...).to_json(..., orient='records', lines=True)"
    return foreign.refusal(name, "one JSON document", remedy)


def _is_whole_table(record: dict[str, Any], vector: str | None) -> bool:
    """Whether one line holds columns by their names, or an index beside its rows."""
    if vector is None:
        return all(isinstance(value, dict) for value in record.values())
    lengths = [len(value) for value in record.values() if isinstance(value, list)]
    return len(lengths) == len(record) and lengths.count(len(record[vector])) > 1


def _has_only_objects(data: bytes, n_rows: int) -> bool:
    return data.startswith(b"{") and data.count(b"\n{") == n_rows - 1


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, int | float) for item in value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("a key occurs twice")
    return record


def _plain(item: Any) -> Any:
    return json.dumps(item, ensure_ascii=False) if isinstance(item, dict | list) else item
