"""GloVe and word2vec text: a word and its numbers a line, with no quoting at all."""

import collections
import re

from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.columns import set_aside
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table
from gpusketch.datasets.reading.text import cells
from gpusketch.datasets.reading.text.dialect import Dialect
from gpusketch.datasets.reading.text.file import Line, TextFile
from gpusketch.datasets.reading.text.header import Row, is_numeric_header
from gpusketch.datasets.reading.text.rows import DelimitedTable

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# Writers of CSV quote only such words, and no tokeniser makes one.
_QUOTED = re.compile(r'"(?=.*[ "].*"$)((?:[^"]|"")*)"')


class WordTable(DelimitedTable):
    _quotes = _may_have_totals = False

    def _split(self, text: str) -> list[str]:
        found = _parts(text)
        extra = len(found) - self._dialect.width
        if extra > 0 and not cells.is_value(found[extra]):  # A few words have spaces in them.
            return [" ".join(found[: extra + 1]), *found[extra + 1 :]]
        return found

    def _text_of(self, cell: str) -> str:
        quoted = cell.startswith('"') and _QUOTED.fullmatch(cell)
        return quoted[1].replace('""', '"') if quoted else cell


def table_if_any(file: TextFile, sample: list[Line], options: ReadOptions) -> Table | None:
    """None if the sample is not of such a file. word2vec's starts with the shape."""
    if options.delimiter not in (None, " ") or options.decimal == "," or len(sample) == 0:
        return None
    rows = [Row(line, _parts(text), line + 1) for line, text in sample]
    head, shape = rows[0].cells, None
    may_be_shape = len(rows) > 1 and len(head) == 2 and all(map(str.isdecimal, head))
    if may_be_shape and len(rows[1].cells) == int(head[1]) + 1 > 2:
        shape, rows = (int(head[0]), int(head[1])), rows[1:]
    width = collections.Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    if shape is None and not _is_word_list(file.name, rows, width, sample[0][1], options):
        return None
    width = shape[1] + 1 if shape else width
    aside = set_aside(file.name, options, None, width, [0])
    table = WordTable(file, Dialect(" ", ".", rows[0].line, width, None, aside))
    if shape is not None and table.n_rows != shape[0]:
        raise BadInput(
            f"{file.name} announces {shape[0]:,} words in line 1, but has {table.n_rows:,}; "
            "it is truncated, or that line is wrong"
        )
    return table


def _parts(text: str) -> list[str]:
    """Other white space, such as a no-break space, is part of a word."""
    return list(filter(None, text.rstrip("\n").replace("\t", " ").split(" ")))


def _is_word_list(file: str, rows: list[Row], width: int, line: str, options: ReadOptions) -> bool:
    first, words = rows[0].cells, [row.cells[0] for row in rows if row.cells]
    if options.header or width < 3 or len(first) < width or line.count("\t") > 1:
        return False
    is_text = [not (cells.is_value(word) or cells.looks_boolean(word)) for word in words]
    is_quoted = [len(word) > 1 and word.startswith('"') for word in words]
    if 2 * sum(is_text) <= len(words) or all(is_quoted) or re.search(r"\w[,;|]", first[0]):
        return False
    return all(map(_NUMBER.fullmatch, first[1 - width :])) and not (
        options.header is None
        and is_numeric_header(
            file, rows[0], rows[1:], list(range(len(first)))[1 - width :], options
        )
    )
