"""Work out a delimited file's layout from its first lines, and refuse where it is in doubt."""

import collections
import csv
import itertools
import re
from typing import NamedTuple

from gpusketch.datasets.common import BadInput, log
from gpusketch.datasets.reading.columns import Aside, is_index_name, set_aside
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import NoRows
from gpusketch.datasets.reading.text import cells
from gpusketch.datasets.reading.text.file import Line, TextFile
from gpusketch.datasets.reading.text.header import (
    Row,
    column_of,
    counts_up,
    find_table,
    refuse_second_level,
)

_SAMPLE_LINES = 200
_SAMPLE_CHARS = 1 << 17
_FEWEST_LINES = 8
DELIMITERS = "\t;,|"


class Dialect(NamedTuple):
    delimiter: str
    decimal: str
    first_line: int
    """The number of the line where the data starts."""
    width: int
    names: list[str] | None
    aside: Aside
    booleans: frozenset[int] = frozenset()
    """The columns that hold True and False."""


def sniff(file: str, sample: list[Line], options: ReadOptions) -> Dialect:
    delimiter, sample = given_delimiter(sample, options)
    delimiter = delimiter or _delimiter(sample)
    written = rows_of(file, sample, delimiter)
    booleans = _boolean_columns(written)
    rows = [_with_numbers(row, booleans) for row in written]
    numeric = [row for row in rows if any(map(cells.is_value, row.cells))]
    if not numeric:
        raise (BadInput if len(rows) > 1 else NoRows)(
            f"{file} has no rows of numbers near its start"
        )
    width = _width(file, rows, numeric)
    first, has_header = find_table(file, rows, width, options)
    data = rows[first + has_header :]
    if not data:
        raise NoRows(f"{file} has no rows of data")
    names = written[first].cells if has_header else None
    # Bare separators pad a title, but anywhere else they are a row of lost values.
    first_line = rows[first].next_line if has_header else data[0].line if first else sample[0][0]
    if names is not None:
        names = _aligned(file, names, data, width, options)
        width = len(names)
    aside = set_aside(file, options, names, width, index_columns(names))
    features = sorted(set(range(width)) - set(aside.positions))
    for k in features:
        if names and is_index_name(names[k]):
            raise BadInput(f"{file}: column {k} has no name; name it, or leave it out with --drop")
    if names is not None and options.header is None:
        refuse_second_level(file, names, data, features)
    decimal = options.decimal or _decimal(file, data, features, delimiter)
    return Dialect(delimiter, decimal, first_line, width, names, aside, booleans & set(features))


def given_delimiter(sample: list[Line], options: ReadOptions) -> tuple[str | None, list[Line]]:
    """That of the options or of Excel's first line, and the sample without such a line."""
    if sample and (hint := re.fullmatch(r'"?sep=(.)"?\n', sample[0][1], re.IGNORECASE)):
        return options.delimiter or hint[1], sample[1:]
    return options.delimiter, sample


def first_lines(file: TextFile) -> list[Line]:
    sample, n_chars, n_quotes = [], 0, 0
    with file.open() as stream:
        for line in itertools.islice(file.lines(stream), 10 * _SAMPLE_LINES):
            sample.append(line)
            n_chars, n_quotes = n_chars + len(line[1]), n_quotes + line[1].count('"')
            is_enough = len(sample) >= (_FEWEST_LINES if n_chars > _SAMPLE_CHARS else _SAMPLE_LINES)
            if is_enough and (n_quotes % 2 == 0 or n_chars > 8 * _SAMPLE_CHARS):
                break
    return sample


def rows_of(file: str, sample: list[Line], delimiter: str) -> list[Row]:
    usual = collections.Counter(text.count(delimiter) for _, text in sample).most_common(1)

    def is_row(found: list[str]) -> bool:
        is_whole = delimiter == " " or len(found) == usual[0][0] + 1 > 1
        has_list = any("[" in cell for cell in found)
        return is_whole and not has_list and 2 * sum(map(cells.looks_numeric, found)) >= len(found)

    rows = []
    try:
        for number, text in cells.join_quoted(file, iter(sample), delimiter, is_row):
            found = cells.split(text, delimiter)
            rows.append(Row(number, found, number + text.count("\n"), text.lstrip()[:1] == '"'))
    except (BadInput, csv.Error):  # The sample may end inside a cell; the full scan will tell.
        if not any(
            any(map(cells.is_value, row.cells)) or "[" in "".join(row.cells) for row in rows
        ):
            raise
    return [row for row in rows if any(row.cells)]


def _boolean_columns(rows: list[Row]) -> frozenset[int]:
    """By the last row, since True and False may also be names."""
    last = rows[-1].cells if rows else []
    return frozenset(k for k, cell in enumerate(last) if cells.looks_boolean(cell))


def _with_numbers(row: Row, booleans: frozenset[int]) -> Row:
    """With a sign, the number is never taken for the name of a column."""
    found = list(row.cells)
    for k in booleans:
        if k < len(found) and cells.looks_boolean(found[k]):
            found[k] = "+1"
    return row._replace(cells=found)


def _delimiter(sample: list[Line]) -> str:
    """The one that makes the largest share of the cells numbers."""

    def score(delimiter: str) -> float:
        rows = [cells.split(text[:2000], delimiter) for _, text in sample if delimiter in text]
        filled = [cell for row in rows for cell in row if cell]
        if 2 * len(rows) < len(sample) or not filled:
            return 0
        share = sum(cells.is_value(cell) or cells.looks_boolean(cell) for cell in filled) / len(
            filled
        )
        # Decimal commas split into numbers too, but nothing else puts these in every line.
        return share + (share > 0 and delimiter in "\t;" and len(rows) > 0.9 * len(sample)) / 2

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else " " if score(" ") else ","


def _width(file: str, rows: list[Row], numeric: list[Row]) -> int:
    """The length that accounts for most cells, less the columns that are empty throughout."""
    votes: collections.Counter[int] = collections.Counter()
    for row in numeric:
        votes[len(row.cells)] += len(row.cells)
    width = stored = votes.most_common(1)[0][0]
    while width > 1 and not any(column_of(rows, width - 1)):
        width -= 1
    if width < stored:
        log.info("%s: the columns from %d on are empty, and are left out", file, width)
    return width


def _aligned(
    file: str, names: list[str], data: list[Row], width: int, options: ReadOptions
) -> list[str]:
    """A name for each column."""
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if len(names) == width - 1:
        index = column_of(data, 0)
        # R writes no name above its row names, and quotes them even if they are numbers.
        is_told = {0, "0"} & set(options.named_columns) or all(row.opens_with_quote for row in data)
        if is_told or counts_up(index) or not any(map(cells.looks_numeric, index)):
            return ["", *names]
    if len(names) != width and all(len(row.cells) != len(names) for row in data):
        raise BadInput(
            f"{file}, row 0 (line {data[0].line}) has {len(data[0].cells)} columns, "
            f"but the header has {len(names)}"
            + "; if the first holds row names, pass --id-column 0"
            * (len(names) == width - 1)
        )
    return names


def index_columns(names: list[str] | None) -> list[int]:
    """A blank name marks a row index only at the left edge; "Unnamed: 0" does anywhere."""
    unnamed = [(k, name) for k, name in enumerate(names or ()) if is_index_name(name)]
    return [k for n, (k, name) in enumerate(unnamed) if k == n or name]


def _decimal(file: str, data: list[Row], features: list[int], delimiter: str) -> str:
    numbers = [
        (row.line, row.cells[k])
        for row in data
        for k in features[:200]
        if k < len(row.cells) and cells.looks_numeric(row.cells[k])
    ]
    commas = [item for item in numbers if "," in item[1]]
    points = [item for item in numbers if "." in item[1]]

    def may_be_thousands(items: list[Line]) -> bool:
        return all(re.fullmatch(r"[-+−]?[1-9]\d{0,2}([.,]\d{3})+", cell) for _, cell in items)

    doubtful = []
    if commas and (points or may_be_thousands(commas)):
        doubtful = commas
    elif delimiter == ";" and len(points) < len(numbers) and may_be_thousands(points):
        doubtful = points
    for line, cell in doubtful[:1]:
        raise BadInput(
            f"{file}, line {line}: the decimal mark of numbers such as {cell!r} is in doubt; "
            "pass --decimal . or --decimal , and the other is taken to separate thousands"
        )
    return "," if commas else "."
