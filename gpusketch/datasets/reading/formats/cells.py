"""Split a line of delimited text into cells, and read a cell as a number."""

import csv
import functools
import re
import unicodedata
from collections.abc import Iterator

from gpusketch.datasets.reading.formats.text import Line
from gpusketch.datasets.reading.table import BadInput

_MOST_LINES_IN_A_CELL = 10_000
_NUMERIC = re.compile(r"[-+−(]?[.,]?\d([\d.．,'\xa0\u202f ]*\d)?\.?([eE][-+−]?\d+)?[-)]?")
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?|\?", re.IGNORECASE)


def split_untrimmed(text: str, delimiter: str) -> list[str]:
    """A space as the delimiter stands for any run of white space."""
    if '"' not in text:
        return text.rstrip("\n").split(None if delimiter == " " else delimiter)
    text = text.strip().replace("\t", " ") if delimiter == " " else text
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))


def split(text: str, delimiter: str) -> list[str]:
    return list(map(trim, split_untrimmed(text, delimiter)))


def trim(cell: str) -> str:
    return cell.strip().strip("\0")


def join_quoted(file: str, lines: Iterator[Line], delimiter: str) -> Iterator[Line]:
    """The lines, with those that a quoted cell spans made into one."""
    field = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]+|"")*+("|\Z)')
    for number, text in lines:
        if '"' in text and text.count('"') % 2 and "" in field.findall(text):
            text = _through_closing_quote(file, number, text, lines)
        yield number, text


def _through_closing_quote(file: str, first: int, text: str, lines: Iterator[Line]) -> str:
    last = first
    for number, more in lines:
        text, last = text + "\n" * (number - last - 1) + more, number
        if more.count('"') % 2:
            return text
        if number - first > _MOST_LINES_IN_A_CELL:
            break
    raise BadInput(f"{file}, line {first}: a quotation mark opens a cell and is never closed")


def looks_numeric(cell: str) -> bool:
    """Whether some convention would call this a number."""
    return _NUMERIC.fullmatch(cell) is not None


def looks_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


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


@functools.cache
def _grouped(decimal: str) -> re.Pattern[str]:
    other = "," if decimal == "." else "."
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{decimal}]\d*)?")
