"""Tell titles, the header and the data apart in the first rows of a delimited file."""

import itertools
import re
from typing import NamedTuple

from gpusketch.datasets.common import BadInput, log
from gpusketch.datasets.reading.columns import folded
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.text.cells import is_value, looks_numeric, to_number

_HEADING = re.compile(
    r"(.*[_ ])?(id|name|index|key|label|class|sample|subject|gene|cell|country|region|city|date"
    r"|time|year|word|term|item|user|wavelength|unnamed: 0)s?"
)


class Row(NamedTuple):
    line: int
    cells: list[str]
    next_line: int
    opens_with_quote: bool = False


def column_of(rows: list[Row], k: int) -> list[str]:
    return [row.cells[k] for row in rows if k < len(row.cells)]


def counts_up(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(k + start) for k in range(len(cells))] for start in starts)


def find_table(file: str, rows: list[Row], width: int, options: ReadOptions) -> tuple[int, bool]:
    """How many rows of titles come first, and whether the next one is a header."""
    last = [row for row in rows if len(row.cells) >= width and any(map(is_value, row.cells))][-5:]
    numeric = [k for k in range(width) if 2 * sum(map(is_value, column_of(last, k))) >= len(last)]
    above = list(itertools.takewhile(lambda row: not _is_data(row, numeric), rows))
    for first, row in enumerate(above):
        if _is_names(row, numeric, width):
            if options.header is None:
                _refuse_placeholders(file, row, _above_numbers(row, numeric, width))
            pass_over(file, above[:first], width, options)
            return first, options.header is not False
    first = len(list(itertools.takewhile(_is_title, above)))
    if first and options.header is None and first < len(rows):
        _refuse_misfit_names(file, rows[first - 1], width)
    pass_over(file, above[:first], width, options)
    if options.header is not None or first == len(rows):
        return first, bool(options.header)
    return first, is_numeric_header(file, rows[first], rows[first + 1 :], numeric, options)


def _is_data(row: Row, numeric: list[int]) -> bool:
    seen = [row.cells[k] for k in numeric if k < len(row.cells)]
    return 2 * sum(map(is_value, seen)) > max(len(seen), len(numeric) / 2)


def _above_numbers(row: Row, numeric: list[int], width: int) -> list[str]:
    shift = int(len(row.cells) == width - 1)  # R writes no name above its row names.
    return [row.cells[k - shift] for k in numeric if 0 <= k - shift < len(row.cells)]


def _is_names(row: Row, numeric: list[int], width: int) -> bool:
    """Whether the row spans the table, with words above most columns of numbers."""
    seen = _above_numbers(row, numeric, width)
    is_whole = len(row.cells) >= max(min(2, width), width - 1) and not any(row.cells[width:])
    is_filled = sum(map(bool, seen)) >= max(min(2, len(seen)), 0.75 * (len(seen) - 1), 1)
    return is_whole and is_filled and not any(map(looks_numeric, seen))


def _is_comment(row: Row) -> bool:
    return re.match(r"#( |$)", row.cells[0]) is not None


def _is_title(row: Row) -> bool:
    return _is_comment(row) or not any(map(is_value, row.cells))


def pass_over(file: str, titles: list[Row], width: int, options: ReadOptions) -> None:
    """A sample that has lost its numbers looks like a title, so none goes unmentioned."""
    for row in titles:
        where = f"{file}, line {row.line} ({','.join(row.cells)[:60]!r})"
        is_full_width = len(row.cells) >= width and not any(row.cells[width:])
        if options.header is False and is_full_width and not _is_comment(row):
            raise BadInput(f"{where} is as wide as the table, but lacks numbers; mend or remove it")
        log.warning("%s is passed over as a title", where)


def _refuse_placeholders(file: str, row: Row, names: list[str]) -> None:
    if len(names) > 1 and len(set(names)) == 1:
        raise BadInput(
            f"{file}, line {row.line} has {names[0]!r} above every column of numbers; "
            "mend or remove it if it is a sample, or pass --header if it names the columns"
        )


def _refuse_misfit_names(file: str, row: Row, width: int) -> None:
    count = sum(map(bool, row.cells))
    if count > 1 and not row.cells[0].startswith("#"):
        raise BadInput(
            f"{file}, line {row.line} has {count} names, but the rows have {width} cells; "
            "correct the file or --delimiter, or pass --no-header if that line is a title"
        )


def refuse_second_level(file: str, names: list[str], data: list[Row], features: list[int]) -> None:
    """pandas writes two levels of names, such as a, a, b, b above 2001, 2002, 2001, 2002."""
    first, *below = data[:20]
    upper = [names[k] for k in features]
    lower = [first.cells[k] for k in features if k < len(first.cells)]
    pairs = set(zip(upper, lower, strict=False))
    if not len(pairs) == len(upper) >= 2 * len(set(upper)):
        return
    lacks_index = not names[0] and not first.cells[0]
    is_grid = len(set(upper)) > 1 and len(pairs) == len(set(upper)) * len(set(lower))
    has_fractions = any("." in cell for row in below for cell in row.cells)
    if lacks_index or is_grid or (has_fractions and all(map(str.isdecimal, lower))):
        raise BadInput(
            f"{file}, line {first.line} ({', '.join(first.cells[:4])}, ...) may be a second row of "
            "names; keep one header row, or pass --header if this line is data"
        )


def is_numeric_header(
    file: str, row: Row, below: list[Row], numeric: list[int], options: ReadOptions
) -> bool:
    """Whether a first row with numbers in it holds names; pandas calls columns 0, 1, 2, ..."""
    words = {cell for cell in row.cells if cell and not is_value(cell)}
    wanted = {folded(str(name)) for name in options.named_columns}
    if wanted & set(map(folded, words)):
        return True
    numbers = list(filter(looks_numeric, row.cells))
    odd = [k for k in numeric if k < len(row.cells) and row.cells[k] in words]
    over_fractions = any(
        looks_numeric(cell) and re.search("[.,eE]", cell) for r in below[:3] for cell in r.cells
    )
    is_numbering = len(numbers) > 1 and counts_up(numbers, (0,))
    is_over_index = not row.cells[0] and len(below) > 1 and counts_up(column_of(below, 0))
    is_certain = odd or not row.cells[0] or (over_fractions and len(numbers) > 2)
    if (is_numbering and is_certain) or (is_over_index and all(map(str.isdecimal, numbers))):
        log.info("%s: line %d is read as a header of numbers", file, row.line)
        return True
    if not row.cells[0] and 0 not in numeric and any(column_of(below, 0)):
        odd = [0]
    if odd:
        raise BadInput(
            f"{file}, row 0 (line {row.line}), column {odd[0]}: {row.cells[odd[0]]!r} stands "
            "among numbers; correct it, or say what this line is with --header or --no-header"
        )
    if below and (
        _may_be_labels(numbers, below[0], over_fractions) or _stands_out(row, below, numeric)
    ):
        raise BadInput(
            f"{file}, line {row.line} ({', '.join(row.cells[:4])}, ...) may name the columns or "
            "be data; say which with --header or --no-header"
        )
    return False


def _may_be_labels(numbers: list[str], second: Row, over_fractions: bool) -> bool:
    """Positions, years or wavelengths: rising integers, unlike the row below."""
    if len(numbers) < 2 or not all(map(str.isdecimal, numbers)):
        return False
    start, stop = int(numbers[0]), int(numbers[-1]) + 1
    if counts_up(list(filter(looks_numeric, second.cells)), (stop,)):
        return False
    if counts_up(numbers, (start,)) and (start == 0 or start > 1000):
        return over_fractions or len(numbers) > 2
    rises = all(int(a) < int(b) for a, b in itertools.pairwise(numbers))
    return rises and over_fractions and len(numbers) > 3


def _stands_out(row: Row, below: list[Row], numeric: list[int]) -> bool:
    """Whether distinct numbers, with any text beside them, differ in kind from the rows below."""
    below = [each for each in below[:20] if len(each.cells) == len(row.cells)]
    numeric = [k for k in numeric if k < len(row.cells)]
    first, *others = (_numbers(each, numeric) for each in (row, *below))
    if not others or len(first) < 2 or len(set(first)) < len(first):
        return False
    is_sorted = _is_sorted(first)
    for k in set(range(len(row.cells))) - set(numeric):
        text, column = row.cells[k], column_of(below, k)
        is_heading = _HEADING.fullmatch(folded(text)) and text not in column
        if is_heading and (is_sorted or all(number.is_integer() for number in first)):
            return True
        lacks_digits = [re.search(r"\d", cell) is None for cell in (text, *column)]
        if is_sorted and len(column) > 1 and lacks_digits[0] and not any(lacks_digits[1:]):
            return True
    if not is_sorted:
        return False
    if _are_years(first):
        return not any(map(_are_years, others))
    steps = {round(b - a, 9) for a, b in itertools.pairwise(first)}
    if len(first) >= (5 if len(steps) == 1 else 9) and not any(map(_is_sorted, others)):
        return True
    return len(others) >= 3 and all(
        abs(number) > 10 * max(map(abs, column)) > 0
        for number, *column in zip(first, *others, strict=True)
    )


def _numbers(row: Row, positions: list[int]) -> list[float]:
    return [to_number(row.cells[k].replace(",", "."), ".", False) or 0.0 for k in positions]


def _is_sorted(numbers: list[float]) -> bool:
    pairs = list(itertools.pairwise(numbers))
    return all(a < b for a, b in pairs) or all(a > b for a, b in pairs)


def _are_years(numbers: list[float]) -> bool:
    return all(number.is_integer() and 1800 <= number <= 2100 for number in numbers)
