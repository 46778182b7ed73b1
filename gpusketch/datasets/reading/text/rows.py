"""Delimited text. PyArrow parses; what it rejects is read again cell by cell, to find the cause."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch._extras import require
from gpusketch.arrays import Array
from gpusketch.datasets.common import BadInput, Carried
from gpusketch.datasets.reading.columns import is_garbled, typed
from gpusketch.datasets.reading.table import place
from gpusketch.datasets.reading.text import cells
from gpusketch.datasets.reading.text.dialect import Dialect
from gpusketch.datasets.reading.text.file import Line, TextFile
from gpusketch.datasets.reading.text.table import Section, TextTable, line_ends

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:", re.IGNORECASE)
# PyArrow pays for each column of each section, so wider rows reach it as one long column.
_MOST_COLUMNS = 2048
_COLUMNS_A_CHUNK = 256


class DelimitedTable(TextTable):
    _quotes = _may_have_totals = True

    def __init__(self, file: TextFile, dialect: Dialect, allow_groups: bool = False) -> None:
        super().__init__(file)
        self._dialect, self._allow_groups = dialect, allow_groups
        file.tabs_are_content = dialect.delimiter == "\t"
        self._features = sorted(set(range(dialect.width)) - set(dialect.aside.positions))
        self.n_columns, self.roles = len(self._features), tuple(dialect.aside.carried)
        if dialect.names is not None:
            self.names = [dialect.names[k] for k in self._features]
        self._gap: tuple[int, int] | None = None
        """The row and line of bare separators, which spreadsheets leave below the data."""
        stretch = 1 + min(3, dialect.width // _COLUMNS_A_CHUNK)
        for last in self._scan(dialect.first_line, stretch):
            if last[0].is_plain:
                self._refuse_gap(self._gap)
        if self._may_have_totals:
            self._refuse_totals(*last)

    def place(self, row: int, column: int) -> str:
        return self._place(row, self._line_of(row), self._features[column])

    def position(self, column: int) -> int | None:
        return self._features[column]

    def _place(self, row: int, line: int, position: int) -> str:
        names = self._dialect.names or []
        title = names[position] if position < len(names) else None
        return place(self.name, row, position, line=line, title=title)

    def _count_plain(self, data: bytes) -> int | None:
        ends = line_ends(data)
        if ends is not None and self._quotes and b'"' in data:
            quotes = np.flatnonzero(np.frombuffer(data, np.uint8) == ord('"'))
            if (np.searchsorted(quotes, ends) % 2).any():
                return None
        return None if ends is None else len(ends)

    def _count(self, data: bytes, line: int) -> int:
        count, gap = 0, self._gap
        for number, text in self._joined(self._file.lines(data, line)):
            if not self._is_filler(text):
                self._refuse_gap(gap)
                count += 1
            elif text.count(self._dialect.delimiter) >= self._dialect.width - 1:
                gap = gap or (self.n_rows + count, number)
        self._gap = gap
        return count

    def _records(self, lines: Iterator[Line]) -> Iterator[Line]:
        return (line for line in self._joined(lines) if not self._is_filler(line[1]))

    def _joined(self, lines: Iterator[Line]) -> Iterator[Line]:
        if not self._quotes:
            return lines
        return cells.join_quoted(self.name, lines, self._dialect.delimiter, self._is_row)

    def _is_row(self, found: list[str]) -> bool:
        return len(found) == self._dialect.width and all(
            cells.looks_numeric(cells.trim(found[k])) or k in self._dialect.booleans
            for k in self._features
        )

    def _is_filler(self, text: str) -> bool:
        filler = self._dialect.delimiter + ' "\n\x1a'
        return text[0] in filler and not text.strip(filler)

    def _refuse_gap(self, gap: tuple[int, int] | None) -> None:
        if gap is not None:
            raise BadInput(f"{self._place(*gap, 0)} is empty, like all its row")

    def _refuse_totals(self, section: Section, data: bytes) -> None:
        if section.is_plain:
            data = data[data.rfind(b"\n", 0, -1) + 1 :]
            section = section._replace(line=section.line + section.n_rows - 1)
        line, text = self._records_of(section, data)[-1]
        for cell in filter(_TOTAL.fullmatch, cells.split(text, self._dialect.delimiter)):
            raise BadInput(
                f"{self.name}, row {self.n_rows - 1} (line {line}) is a row of totals ({cell!r}), "
                "not a sample; remove or rename it"
            )

    def _parse(self, section: Section, data: bytes) -> tuple[Any, Carried]:
        parsed = self._parse_columns(data) if section.is_plain else None
        if parsed is None or len(parsed[0]) != section.n_rows:
            parsed = self._parse_records(section.row, self._records_of(section, data))
        values, texts = parsed
        return values, {
            role: items if role == "id" else list(map(typed, items))
            for role, items in zip(self.roles, texts, strict=True)
        }

    def _parse_columns(self, data: bytes) -> tuple[Array, list[list[str]]] | None:
        """The numbers and the carried cells, or None if these rows need a closer look."""
        arrow, arrow_csv, dialect = require("pyarrow"), require("pyarrow.csv"), self._dialect
        if dialect.width > _MOST_COLUMNS or (dialect.delimiter == " " and self._features[0] > 1):
            return None
        first_line = data[: data.find(b"\n")].rstrip(b"\r")
        width = dialect.width + first_line.endswith(dialect.delimiter.encode())
        titles, carried = list(map(str, range(width))), list(dialect.aside.carried.values())
        types = dict.fromkeys(self._features, arrow.float64())
        types |= dict.fromkeys(dialect.booleans, arrow.bool_())
        types |= dict.fromkeys([*carried, *range(dialect.width, width)], arrow.string())
        try:
            table = arrow_csv.read_csv(
                arrow.BufferReader(data),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=titles
                ),
                arrow_csv.ParseOptions(
                    delimiter=dialect.delimiter, quote_char=self._quotes and '"'
                ),
                arrow_csv.ConvertOptions(
                    column_types={titles[k]: kind for k, kind in types.items()},
                    include_columns=[titles[k] for k in types],
                    null_values=[],
                    decimal_point=dialect.decimal,
                ),
            )
        except arrow.ArrowInvalid:
            return None
        texts = [table[titles[k]].to_pylist() for k in (*carried, *range(dialect.width, width))]
        if width > dialect.width and any(texts.pop()):
            return None
        # PyArrow takes a quotation mark after a space as it stands.
        if self._quotes and b'"' in data and any(c[:1] == " " for items in texts for c in items):
            return None
        numbers = table.select(range(len(self._features))).combine_chunks()
        if dialect.booleans:
            numbers = numbers.cast(
                arrow.schema([(t, arrow.float64()) for t in numbers.column_names])
            )
        values = np.asarray(numbers.to_batches()[0].to_tensor(row_major=False))
        return values, [list(map(self._text_of, items)) for items in texts]

    def _parse_records(self, start: int, records: list[Line]) -> tuple[Array, list[list[str]]]:
        dialect, numbers = self._dialect, []
        texts: list[list[str]] = [[] for _ in self.roles]
        for row, (line, text) in enumerate(records, start):
            is_bare = (
                self.n_columns == dialect.width > 1
                and not dialect.aside.positions
                and '"' not in text
            )
            if is_bare and text.count(dialect.delimiter) == dialect.width - 1:
                numbers.append(text.rstrip("\n").replace(dialect.delimiter, "\n"))
                continue
            found = self._cells(row, line, text)
            for items, k in zip(texts, dialect.aside.carried.values(), strict=True):
                if is_garbled(found[k]):
                    raise BadInput(
                        f"{self._place(row, line, k)} is not valid in the encoding used; "
                        "give the file's own with --encoding, such as cp1252"
                    )
                items.append(self._text_of(found[k]))
            numbers.append(self._features_as_lines(row, line, found))
        values = cells.parse_lines("\n".join(numbers), dialect.decimal)
        if values is None or len(values) != len(records) * self.n_columns:
            values = np.array(
                [self._numbers(k, *record) for k, record in enumerate(records, start)]
            )
        return values.reshape(len(records), self.n_columns), texts

    def _split(self, text: str) -> list[str]:
        return cells.split_untrimmed(text, self._dialect.delimiter)

    def _text_of(self, cell: str) -> str:
        return cells.trim(cell)

    def _cells(self, row: int, line: int, text: str) -> list[str]:
        found, width = self._split(text), self._dialect.width
        if len(found) < width or any(map(cells.trim, found[width:])):
            raise BadInput(
                f"{self._place(row, line, min(len(found), width))}: this row is "
                f"ragged or truncated, with {len(found)} cells instead of {width}"
            )
        return found[:width]

    def _features_as_lines(self, row: int, line: int, found: list[str]) -> str:
        for position in reversed(self._dialect.aside.positions):
            del found[position]
        return "\n".join(found)

    def _numbers(self, row: int, line: int, text: str) -> list[float]:
        found, numbers = self._cells(row, line, text), []
        for k in self._features:
            cell = cells.trim(found[k])
            number = cells.to_number(cell, self._dialect.decimal, self._allow_groups)
            if number is None and k in self._dialect.booleans:
                number = cells.BOOLEANS.get(cell.lower())
            if number is None:
                raise BadInput(f"{self._place(row, line, k)} {self._complaint(row, cell)}")
            numbers.append(number)
        return numbers

    def _complaint(self, row: int, cell: str) -> str:
        if not cell:
            may_be_header = row == 0 and self._dialect.names is None
            return "is empty" + ("; if this line names the columns, pass --header" * may_be_header)
        if cells.looks_missing(cell):
            return f"holds {cell!r}, a missing value; fill it in or remove the row"
        advice = ""
        if cells.looks_numeric(cell):
            advice = "; write it plainly, or give the decimal mark with --decimal"
        elif row == 0:
            advice = (
                "; for a column of text use --drop, --id-column or --keep, and keep one header row"
            )
        return f"holds {cell[:40]!r}, which is not a number{advice}"
