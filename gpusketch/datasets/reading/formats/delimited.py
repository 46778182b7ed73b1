"""CSV and TSV, and their relatives: word vectors, and cells that hold a list."""

from gpusketch.datasets.reading.formats import lists, words
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table
from gpusketch.datasets.reading.text.dialect import first_lines, sniff
from gpusketch.datasets.reading.text.file import TextFile
from gpusketch.datasets.reading.text.rows import DelimitedTable

OPTIONS = ("column", "decimal", "delimiter", "drop", "encoding", "header")


def open_table(location: Location, options: ReadOptions) -> Table:
    file = TextFile(location, options.encoding)
    sample = first_lines(file)
    return (
        lists.table_if_any(file, sample, options)
        or words.table_if_any(file, sample, options)
        or DelimitedTable(file, sniff(file.name, sample, options), options.decimal is not None)
    )
