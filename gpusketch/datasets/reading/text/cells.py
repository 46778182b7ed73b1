"""Split a line of delimited text into cells, and read a cell as a number."""

import csv
import functools
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch._extras import require
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.text.file import Line
from gpusketch.datasets.reading.text.table import Unfinished

_MOST_LINES_IN_A_CELL = 10_000
_NUMERIC = re.compile(r"[-+−(]?[.,]?\d([\d.．,'\xa0\u202f ]*\d)?\.?([eE][-+−]?\d+)?[-)]?")
BOOLEANS = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?|\?", re.IGNORECASE)


def split_untrimmed(text: str, delimiter: str) -> list[str]:
    """A space as the delimiter stands for any run of white space."""
    if '"' not in text:
        return text.rstrip("\n").split(None if delimiter == " " else delimiter)
    text = text.strip().replace("\t", " ") if delimiter == " " else text
    if len(text) > csv.field_size_limit():  # A cell may hold a whole list.
        csv.field_size_limit(len(text))
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))


def split(text: str, delimiter: str) -> list[str]:
    return list(map(trim, split_untrimmed(text, delimiter)))


def trim(cell: str) -> str:
    return cell.strip().strip("\0")


def join_quoted(
    file: str,
    lines: Iterator[Line],
    delimiter: str,
    is_row: Callable[[list[str]], bool],
) -> Iterator[Line]:
    """The lines, with those that a quoted cell spans made into one.

    A line that ``is_row`` when its quotation marks are taken as they stand never joins another.
    """
    field = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]+|"")*+("|\Z)')

    def literal(text: str) -> list[str]:
        return text.rstrip("\n").split(None if delimiter == " " else delimiter)

    for number, text in lines:
        if '"' in text and text.count('"') % 2 and "" in field.findall(text):
            found = literal(text)
            if not (is_row(found) and any(map(looks_numeric, _after_last_quote(found)))):
                first, text = text, _through_closing_quote(file, number, text, lines)
                if is_row(found) and is_row(
                    literal(text[len(first) :].lstrip("\n").split("\n")[0])
                ):
                    raise BadInput(_never_closed(file, number))
            elif delimiter in ",;":  # Quoting is part of these formats, so the file is at fault.
                raise BadInput(_never_closed(file, number))
            else:
                text = (
                    delimiter.join(_quoted(cell) if '"' in cell else cell for cell in found) + "\n"
                )
        yield number, text


def _after_last_quote(found: list[str]) -> list[str]:
    return [
        trim(cell) for cell in found[max(k for k, cell in enumerate(found) if '"' in cell) + 1 :]
    ]


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'


def _through_closing_quote(file: str, first: int, text: str, lines: Iterator[Line]) -> str:
    last, parts = first, [text]
    for number, more in lines:
        parts += ["\n" * (number - last - 1), more]
        last = number
        if more.count('"') % 2:
            return "".join(parts)
        if number - first > _MOST_LINES_IN_A_CELL:
            raise BadInput(_never_closed(file, first))
    raise Unfinished(_never_closed(file, first))


def _never_closed(file: str, line: int) -> str:
    return (
        f"{file}, line {line}: a quotation mark opens a cell and is never closed in its row; "
        'if it belongs to the text, write that cell in quotes with the mark doubled, as in "5"""'
    )


def looks_numeric(cell: str) -> bool:
    """Whether some convention would call this a number."""
    return _NUMERIC.fullmatch(cell) is not None


def looks_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def looks_boolean(cell: str) -> bool:
    return cell.lower() in BOOLEANS


def is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_missing(cell)


def to_number(cell: str, decimal: str, allow_groups: bool) -> float | None:
    """The value, or None. Thousands may be grouped once the decimal mark is certain."""
    if not cell.isascii():
        if re.search("[²³¹⁰-₟]", cell):  # Normalising would turn 10² into 102.
            return None
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if allow_groups and _grouped(decimal).fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    if "_" in cell or (decimal == "," and "." in cell):
        return None
    try:
        return float(cell.replace(decimal, "."))
    except ValueError:
        return None


def parse_lines(text: str, decimal: str) -> Any:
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


@functools.cache
def _grouped(decimal: str) -> re.Pattern[str]:
    other = "," if decimal == "." else "."
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{decimal}]\d*)?")
