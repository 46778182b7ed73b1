"""Work out a delimited file's layout from its first lines, and refuse where it is in doubt."""

import collections
import csv
import itertools
import re
from typing import NamedTuple

from gpusketch.datasets.common import log
from gpusketch.datasets.reading.columns import is_index_name, set_aside
from gpusketch.datasets.reading.formats import cells
from gpusketch.datasets.reading.formats.header import Row, column_of, counts_up, find_table
from gpusketch.datasets.reading.formats.text import Line, TextFile
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import BadInput

_SAMPLE_LINES = 200
_SAMPLE_CHARS = 1 << 17
_FEWEST_LINES = 8
_DELIMITERS = "\t;,|"


class Dialect(NamedTuple):
    delimiter: str
    decimal: str
    first_line: int
    """The number of the line where the data starts."""
    width: int
    names: list[str] | None
    features: list[int]
    ids: int | None


def sniff(file: TextFile, options: ReadOptions) -> Dialect:
    sample = _sample(file)
    delimiter = options.delimiter
    if sample and (hint := re.fullmatch(r'"?sep=(.)"?\n', sample[0][1], re.IGNORECASE)):
        delimiter, sample = delimiter or hint[1], sample[1:]
    delimiter = delimiter or _delimiter(sample)
    rows = _rows(file.name, sample, delimiter)
    numeric = [row for row in rows if any(map(cells.is_value, row.cells))]
    if not numeric:
        raise BadInput(f"{file.name} has no rows of numbers near its start")
    width = _width(file.name, rows, numeric)
    first, has_header = find_table(file.name, rows, width, options)
    data = rows[first + has_header :]
    if not data:
        raise BadInput(f"{file.name} has no rows of data")
    names = rows[first].cells if has_header else None
    # Bare separators pad a title, but anywhere else they are a row of lost values.
    first_line = rows[first].next_line if has_header else data[0].line if first else sample[0][0]
    index_columns = []
    if names is not None:
        names = _aligned(file.name, names, data, width)
        width = len(names)
        index_columns = [k for k, name in enumerate(names) if is_index_name(name)]
    aside, ids = set_aside(file.name, options, names, width, _leading(index_columns, names))
    features = sorted(set(range(width)) - set(aside))
    for k in sorted(set(index_columns) - set(aside))[:1]:
        raise BadInput(f"{file.name}: column {k} has no name; name it, or leave it out with --drop")
    if counts_up(column_of(data, features[0])) and len(data) > 3 and len(features) > 1:
        log.warning(
            "%s: column %d looks like row numbers, but is embedded; --id-column %d sets it aside",
            file.name,
            features[0],
            features[0],
        )
    decimal = options.decimal or _decimal(file.name, data, features, delimiter)
    return Dialect(delimiter, decimal, first_line, width, names, features, ids)


def _sample(file: TextFile) -> list[Line]:
    sample, n_chars = [], 0
    with file.open() as stream:
        for line in itertools.islice(file.lines(stream), _SAMPLE_LINES):
            sample.append(line)
            n_chars += len(line[1])
            if n_chars > _SAMPLE_CHARS and len(sample) >= _FEWEST_LINES:
                break
    return sample


def _rows(file: str, sample: list[Line], delimiter: str) -> list[Row]:
    rows = []
    try:
        for number, text in cells.join_quoted(file, iter(sample), delimiter):
            rows.append(Row(number, cells.split(text, delimiter), number + text.count("\n")))
    except (BadInput, csv.Error):  # The sample may end inside a cell; the full scan will tell.
        if not rows:
            raise
    return [row for row in rows if any(row.cells)]


def _delimiter(sample: list[Line]) -> str:
    """The one that makes the largest share of the cells numbers."""

    def score(delimiter: str) -> float:
        rows = [cells.split(text[:2000], delimiter) for _, text in sample if delimiter in text]
        filled = [cell for row in rows for cell in row if cell]
        if 2 * len(rows) < len(sample) or not filled:
            return 0
        share = sum(map(cells.is_value, filled)) / len(filled)
        # Decimal commas split into numbers too, but nothing else puts these in every line.
        return share + (share > 0 and delimiter in "\t;" and len(rows) > 0.9 * len(sample)) / 2

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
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


def _aligned(file: str, names: list[str], data: list[Row], width: int) -> list[str]:
    """A name for each column."""
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if len(names) == width - 1:
        index = column_of(data, 0)
        if counts_up(index) or not any(map(cells.looks_numeric, index)):
            return ["", *names]
    if len(names) != width and all(len(row.cells) != len(names) for row in data):
        raise BadInput(
            f"{file}, row 0 (line {data[0].line}) has {len(data[0].cells)} columns, "
            f"but the header has {len(names)}"
        )
    return names


def _leading(index_columns: list[int], names: list[str] | None) -> list[int]:
    """A blank name marks a row index only at the left edge; "Unnamed: 0" does anywhere."""
    return [k for n, k in enumerate(index_columns) if k == n or (names and names[k])]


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
