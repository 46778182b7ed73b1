"""CSV and TSV. PyArrow parses; what it rejects is read again cell by cell, to find the cause."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpusketch._extras import require
from gpusketch.datasets.reading.columns import is_garbled
from gpusketch.datasets.reading.formats import cells
from gpusketch.datasets.reading.formats.dialect import sniff
from gpusketch.datasets.reading.formats.text import Line, TextFile, TextTable
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Allocator, BadInput, Block, Table, place

OPTIONS = ("decimal", "delimiter", "drop", "encoding", "header", "id_column")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:", re.IGNORECASE)


class DelimitedTable(TextTable):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(TextFile(path, options.encoding))
        self._dialect = dialect = sniff(self._file, options)
        self._file.tabs_are_content = dialect.delimiter == "\t"
        self._allow_groups = options.decimal is not None
        self.n_columns = len(dialect.features)
        self._aside = sorted(set(range(dialect.width)) - set(dialect.features))
        self.roles = () if dialect.ids is None else ("id",)
        if dialect.names is not None:
            self.names = [dialect.names[k] for k in dialect.features]
        for record in self._scan():
            last = record
        self._refuse_totals(*last)

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        values, ids = empty((rows.stop - rows.start, self.n_columns), self.dtype), []
        for start, records in self._pieces(rows):
            out = values[start - rows.start :][: len(records)]
            found = self._parse_quickly(records, out)
            ids += self._parse_carefully(start, records, out) if found is None else found
        return Block(values, {"id": ids} if self.roles else {})

    def place(self, row: int, column: int) -> str:
        return self._place(row, self._line_of(row), self._dialect.features[column])

    def _place(self, row: int, line: int, position: int) -> str:
        names = self._dialect.names or []
        title = names[position] if position < len(names) else None
        return place(self.name, row, position, line=line, title=title)

    def _records(self, lines: Iterator[Line]) -> Iterator[Line]:
        first_line, delimiter = self._dialect.first_line, self._dialect.delimiter
        below = (line for line in lines if line[0] >= first_line)
        filler, gap = delimiter + ' "\n\x1a', None
        for number, text in cells.join_quoted(self.name, below, delimiter):
            # Spreadsheets leave bare separators below the data; within it they are lost values.
            if text[0] in filler and not text.strip(filler):
                if text.count(delimiter) >= self._dialect.width - 1:
                    gap = gap or number
            elif gap:
                raise BadInput(f"{self._place(self.n_rows, gap, 0)} is empty, like all its row")
            else:
                yield number, text

    def _refuse_totals(self, line: int, text: str) -> None:
        for cell in filter(_TOTAL.fullmatch, cells.split(text, self._dialect.delimiter)):
            raise BadInput(
                f"{self.name}, row {self.n_rows - 1} (line {line}) is a row of totals ({cell!r}), "
                "not a sample; remove or rename it"
            )

    def _parse_quickly(self, records: list[Line], out: Any) -> list[str] | None:
        """Fill ``out`` and return the ids, or None if these rows need a closer look."""
        dialect, ids, rows = self._dialect, [], []
        delimiter, width = dialect.delimiter, dialect.width
        for _, text in records:
            if not self._aside and '"' not in text and text.count(delimiter) == width - 1:
                rows.append(text.rstrip("\n").replace(delimiter, "\n"))
                continue
            found = cells.split_untrimmed(text, delimiter)
            if len(found) < width or any(map(cells.trim, found[width:])):
                return None
            del found[width:]
            if dialect.ids is not None:
                ids.append(cells.trim(found[dialect.ids]))
            for position in reversed(self._aside):
                del found[position]
            rows.append("\n".join(found))
        numbers = _parse_column("\n".join(rows), dialect.decimal)
        if numbers is None or len(numbers) != out.size or is_garbled("".join(ids)):
            return None
        out[...] = numbers.reshape(out.shape)
        return ids

    def _parse_carefully(self, start: int, records: list[Line], out: Any) -> list[str]:
        dialect, ids = self._dialect, []
        for row, (line, text) in enumerate(records, start):
            found = cells.split(text, dialect.delimiter)
            if len(found) < dialect.width or any(found[dialect.width :]):
                raise BadInput(
                    f"{self._place(row, line, min(len(found), dialect.width))}: this row is "
                    f"ragged or truncated, with {len(found)} cells instead of {dialect.width}"
                )
            numbers = [
                cells.to_number(found[k], dialect.decimal, self._allow_groups)
                for k in dialect.features
            ]
            if None in numbers:
                k = dialect.features[numbers.index(None)]
                raise BadInput(f"{self._place(row, line, k)} {self._complaint(row, found[k])}")
            out[row - start] = numbers
            if dialect.ids is not None:
                if is_garbled(found[dialect.ids]):
                    raise BadInput(
                        f"{self._place(row, line, dialect.ids)} is not valid in the encoding "
                        "used; give the file's own with --encoding, such as cp1252"
                    )
                ids.append(found[dialect.ids])
        return ids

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
            advice = "; for a column of text use --drop or --id-column, and keep one header row"
        return f"holds {cell[:40]!r}, which is not a number{advice}"


def open_table(path: Path, options: ReadOptions) -> Table:
    return DelimitedTable(path, options)


def _parse_column(text: str, decimal: str) -> Any:
    """A number a line, or None. PyArrow pays for each column, so it is given just one."""
    arrow, arrow_csv = require("pyarrow"), require("pyarrow.csv")
    data = f"{text}\n".encode(errors="replace")
    try:
        table = arrow_csv.read_csv(
            arrow.BufferReader(data),
            arrow_csv.ReadOptions(column_names=["x"], use_threads=False),
            arrow_csv.ParseOptions(delimiter="\x1f", quote_char=False, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types={"x": arrow.float64()}, null_values=[], decimal_point=decimal
            ),
        )
    except arrow.ArrowInvalid:
        return None
    return np.concatenate([np.from_dlpack(chunk) for chunk in table.column(0).chunks])
