"""Work out a delimited file's layout from its first lines, and refuse where it is in doubt."""

import collections
import csv
import itertools
import re
from typing import NamedTuple

from gpusketch.datasets.columns import folded, is_index_name, set_aside
from gpusketch.datasets.options import ReadOptions
from gpusketch.datasets.readers import cells
from gpusketch.datasets.readers.text import Line, TextFile
from gpusketch.datasets.table import BadInput, log

_SAMPLE_LINES = 200
_SAMPLE_CHARS = 1 << 17
_FEWEST_LINES = 8
_DELIMITERS = "\t;,|"


class Row(NamedTuple):
    line: int
    cells: list[str]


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
    numeric = [row for row in rows if any(map(_is_value, row.cells))]
    if not numeric:
        raise BadInput(f"{file.name} has no rows of numbers near its start")
    width = _width(file.name, rows, numeric)
    names, data = _find_header(file.name, rows, _numeric_columns(numeric, width), width, options)
    if not data:
        raise BadInput(f"{file.name} has no rows of data")
    index_columns = []
    if names is not None:
        names = _aligned(file.name, names, data, width)
        width = len(names)
        index_columns = [k for k, name in enumerate(names) if is_index_name(name)]
    aside, ids = set_aside(file.name, options, names, width, _leading(index_columns, names))
    features = sorted(set(range(width)) - set(aside))
    for k in sorted(set(index_columns) - set(aside))[:1]:
        raise BadInput(f"{file.name}: column {k} has no name; name it, or leave it out with --drop")
    if _counts_up(_column(data, features[0])) and len(data) > 3 and len(features) > 1:
        log.warning(
            "%s: column %d looks like row numbers, but is embedded; --id-column %d sets it aside",
            file.name,
            features[0],
            features[0],
        )
    decimal = options.decimal or _decimal(file.name, data, features, delimiter)
    return Dialect(delimiter, decimal, data[0].line, width, names, features, ids)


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
            rows.append(Row(number, cells.split(text, delimiter)))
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
        share = sum(map(_is_value, filled)) / len(filled)
        # Decimal commas split into numbers too, but nothing else puts these in every line.
        return share + (share > 0 and delimiter in "\t;" and len(rows) > 0.9 * len(sample)) / 2

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else " " if score(" ") else ","


def _is_value(cell: str) -> bool:
    return cells.looks_numeric(cell) or cells.looks_missing(cell)


def _width(file: str, rows: list[Row], numeric: list[Row]) -> int:
    """The length that accounts for most cells, less the columns that are empty throughout."""
    votes: collections.Counter[int] = collections.Counter()
    for row in numeric:
        votes[len(row.cells)] += len(row.cells)
    width = stored = votes.most_common(1)[0][0]
    while width > 1 and not any(_column(rows, width - 1)):
        width -= 1
    if width < stored:
        log.info("%s: the columns from %d on are empty, and are left out", file, width)
    return width


def _column(rows: list[Row], k: int) -> list[str]:
    return [row.cells[k] for row in rows if k < len(row.cells)]


def _numeric_columns(numeric: list[Row], width: int) -> list[int]:
    last = [row for row in numeric if len(row.cells) >= width][-5:]
    return [k for k in range(width) if 2 * sum(map(_is_value, _column(last, k))) >= len(last)]


def _find_header(
    file: str, rows: list[Row], numeric: list[int], width: int, options: ReadOptions
) -> tuple[list[str] | None, list[Row]]:
    """The names, if there are any, and the rows of data. Titles above them are passed over."""

    def under_numbers(row: Row) -> list[str]:
        shift = int(len(row.cells) == width - 1)  # R writes no name above its row names.
        return [row.cells[k - shift] for k in numeric if 0 <= k - shift < len(row.cells)]

    def is_data(row: Row) -> bool:
        seen = [row.cells[k] for k in numeric if k < len(row.cells)]
        return 2 * sum(map(_is_value, seen)) > max(len(seen), len(numeric) / 2)

    def is_names(row: Row) -> bool:
        seen = under_numbers(row)
        is_whole = len(row.cells) >= max(min(2, width), width - 1) and not any(row.cells[width:])
        is_filled = sum(map(bool, seen)) >= max(min(2, len(seen)), 0.75 * (len(seen) - 1), 1)
        return is_whole and is_filled and not any(map(cells.looks_numeric, seen))

    above = list(itertools.takewhile(lambda row: not is_data(row), rows))
    first = next((k for k, row in enumerate(above) if is_names(row)), None)
    has_header = first is not None and options.header is not False
    if first is None:
        first = len(list(itertools.takewhile(_is_title, above)))
        if options.header is None and first:
            _refuse_misfit_names(file, rows[first - 1], width)
        has_header = (
            options.header
            if options.header is not None
            else (first < len(rows) and _is_numeric_header(file, rows[first:], numeric, options))
        )
    if first:
        log.info("%s: the table starts at line %d", file, rows[min(first, len(rows) - 1)].line)
    return (
        (rows[first].cells, rows[first + 1 :])
        if has_header and rows[first:]
        else (None, rows[first:])
    )


def _is_title(row: Row) -> bool:
    is_comment = re.match(r"#( |$)", row.cells[0]) is not None
    return is_comment or not any(map(_is_value, row.cells))


def _refuse_misfit_names(file: str, row: Row, width: int) -> None:
    count = sum(map(bool, row.cells))
    if count > 1 and not row.cells[0].startswith("#"):
        raise BadInput(
            f"{file}, line {row.line} has {count} names, but the rows have {width} cells; "
            "correct the file or --delimiter, or pass --no-header if that line is a title"
        )


def _is_numeric_header(
    file: str, rows: list[Row], numeric: list[int], options: ReadOptions
) -> bool:
    """Whether a first row with numbers in it holds names; pandas calls columns 0, 1, 2, ..."""
    (line, first), below = rows[0], rows[1:]
    wanted = {folded(str(name)) for name in (*options.dropped, options.id_column or 0)}
    words = [cell for cell in first if cell and not _is_value(cell)]
    if wanted & set(map(folded, words)):
        return True
    numbers = [cell for cell in first if cells.looks_numeric(cell)]
    odd = [k for k in numeric if k < len(first) and first[k] in words]
    text_columns = set(range(len(first))) - set(numeric)
    odd += [k for k in sorted(text_columns)[:1] if not first[k] and any(_column(below, k))]
    are_integers = all(map(str.isdecimal, numbers)) and len(numbers) > 1
    counts = are_integers and numbers[0] == "0" and _counts_up(numbers)
    over_fractions = any(
        cells.looks_numeric(cell) and re.search("[.,eE]", cell)
        for row in below[:3]
        for cell in row.cells
    )
    if counts and (odd or not first[0] or (over_fractions and len(numbers) > 2)):
        log.info("%s: line %d numbers the columns, so it is read as a header", file, line)
        return True
    if odd:
        raise BadInput(
            f"{file}, row 0 (line {line}), column {odd[0]}: {first[odd[0]]!r} stands among "
            "numbers; correct it, or say what this line is with --header or --no-header"
        )
    rises = are_integers and all(int(a) < int(b) for a, b in itertools.pairwise(numbers))
    if below and ((counts and len(numbers) > 2) or (rises and over_fractions and len(numbers) > 3)):
        raise BadInput(
            f"{file}, line {line} ({', '.join(first[:4])}, ...) may name the columns or be data; "
            "say which with --header or --no-header"
        )
    return False


def _counts_up(column: list[str]) -> bool:
    return any(column == [str(k + start) for k in range(len(column))] for start in (0, 1))


def _aligned(file: str, names: list[str], data: list[Row], width: int) -> list[str]:
    """A name for each column."""
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if len(names) == width - 1:
        index = _column(data, 0)
        if _counts_up(index) or not any(map(cells.looks_numeric, index)):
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
