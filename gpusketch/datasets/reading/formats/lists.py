"""Delimited text with a whole vector in one cell, as pandas, NumPy and PostgreSQL print it."""

import re

from gpusketch.arrays import Array
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.columns import choose_list, set_aside
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table, place, ragged
from gpusketch.datasets.reading.text import cells
from gpusketch.datasets.reading.text.dialect import (
    DELIMITERS,
    Dialect,
    given_delimiter,
    index_columns,
    rows_of,
)
from gpusketch.datasets.reading.text.file import Line, TextFile
from gpusketch.datasets.reading.text.header import Row, pass_over
from gpusketch.datasets.reading.text.rows import DelimitedTable

_OPENING = re.compile(r"[\[{]\s*([-+.\d]|np\.)")
_LIST = re.compile(r"(?:\w+\()?[\[{]([^\[\]{}]*)[\]}](?:[^\[\]]*\))?")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


class ListTable(DelimitedTable):
    _may_have_totals = False

    def __init__(self, file: TextFile, dialect: Dialect, length: int) -> None:
        super().__init__(file, dialect)
        self._column, self.n_columns, self.names = self._features[0], length, None

    def place(self, row: int, column: int) -> str:
        return self._entry_place(row, self._line_of(row), column)

    def position(self, column: int) -> None:
        return None

    def _entry_place(self, row: int, line: int, column: int) -> str:
        title = self._dialect.names[self._column] if self._dialect.names else None
        return place(self.name, row, column, line=line, title=title)

    def _parse_columns(self, data: bytes) -> tuple[Array, list[list[str]]] | None:
        return None

    def _features_as_lines(self, row: int, line: int, found: list[str]) -> str:
        cell = cells.trim(found[self._column])
        entries = _entries(cell)
        if entries is None:
            raise BadInput(f"{self._entry_place(row, line, 0)} holds {cell[:40]!r}, not a list")
        if "..." in entries:
            raise BadInput(
                f"{self._entry_place(row, line, entries.index('...'))} is '...': the list was "
                "shortened when it was printed; save the data again, as Parquet for instance"
            )
        if len(entries) != self.n_columns:
            raise ragged(lambda k: self._entry_place(row, line, k), len(entries), self.n_columns)
        return "\n".join(entries)

    def _numbers(self, row: int, line: int, text: str) -> list[float]:
        numbers = []
        entries = self._features_as_lines(row, line, self._cells(row, line, text)).split("\n")
        for k, entry in enumerate(entries):
            if (number := cells.to_number(entry.strip(), ".", False)) is None:
                where = self._entry_place(row, line, k)
                raise BadInput(f"{where} holds {entry[:40]!r}, which is not a number")
            numbers.append(number)
        return numbers


def table_if_any(file: TextFile, sample: list[Line], options: ReadOptions) -> Table | None:
    """None if no column that is left to embed holds lists."""
    given, sample = given_delimiter(sample, options)
    has_lists = any(("[" in text or "{" in text) and _OPENING.search(text) for _, text in sample)
    for delimiter in (given or DELIMITERS) if has_lists else ():
        rows = rows_of(file.name, sample, delimiter)
        first = next((k for k, row in enumerate(rows) if _list_columns(row)), None)
        if first is not None and (table := _table(file, delimiter, rows, first, options)):
            return table
    if options.column is not None:
        raise BadInput(f"{file.name} has no column of lists, so --column does not apply")
    return None


def _table(
    file: TextFile, delimiter: str, rows: list[Row], first: int, options: ReadOptions
) -> Table | None:
    found, has_header = rows[first].cells, first > 0 and options.header is not False
    names = rows[first - 1].cells if has_header else None
    # Numbers in brackets also occur in titles, and in the names of columns.
    if not any(map(_list_columns, rows[first + 1 :] or [rows[first]])):
        return None
    if names is not None and len(names) != len(found):
        return None
    above = [names[k] for k in _list_columns(rows[first])] if names and not options.header else []
    if any(cell in ("", "[]") or cells.looks_missing(cell) for cell in above):
        raise BadInput(f"{file.name}, line {rows[first - 1].line} has no list; mend or remove it")
    aside = set_aside(file.name, options, names, len(found), index_columns(names))
    titles = names or list(map(str, range(len(found))))
    others = [k for k in range(len(found)) if k not in aside.positions]
    column = choose_list(file.name, options, titles, others, _list_columns(rows[first]))
    if column is None:
        return None
    pass_over(file.name, rows[: first - has_header], len(found), options)
    aside = aside._replace(positions=[k for k in range(len(found)) if k != column])
    line = rows[first - 1].next_line if has_header else rows[first].line
    dialect = Dialect(delimiter, ".", line, len(found), names, aside)
    return ListTable(file, dialect, len(_entries(found[column]) or ()))


def _list_columns(row: Row) -> list[int]:
    return [k for k, cell in enumerate(row.cells) if _OPENING.search(cell[:40]) and _entries(cell)]


def _entries(cell: str) -> list[str] | None:
    if (match := _LIST.fullmatch(cell)) is None:
        return None
    text = _NUMPY_SCALAR.sub(r"\1", match[1]) if "np." in cell else match[1]
    if "," not in text:
        return text.split()
    return text.replace("\n", " ").replace(", ", ",").replace(" ...", "...").split(",")
