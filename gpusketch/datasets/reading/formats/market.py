"""Matrix Market through SciPy. Entries come in any order, so a file is loaded whole."""

import contextlib
import functools
import io
import re
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpusketch import _checks
from gpusketch.arrays import as_csr
from gpusketch.datasets.common import BadInput, log
from gpusketch.datasets.reading.detection import unpacked_name
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.sliced import CompressedTable, DenseTable
from gpusketch.datasets.reading.table import MOST_DEFLATED, Table, blaming
from gpusketch.datasets.reading.text.file import TextFile
from gpusketch.datasets.reading.views import Transposed

OPTIONS = ("encoding",)
_REAL = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|(?i:nan|inf(?:inity)?))"
_INTEGER = r"[-+]?+\d++(?:\.0*+)?+"


def open_table(location: Location, options: ReadOptions) -> Table:
    from scipy.io import mminfo

    file = TextFile(location, options.encoding)
    with file.open() as stream:
        header = _read_header(file, stream)[1]
    n_rows, n_columns, entries, layout, field, _ = mminfo(io.BytesIO(header.encode()))
    entries = n_rows * n_columns if layout == "array" else entries
    size = file.n_bytes
    if entries > size * (MOST_DEFLATED**2 if file.is_compressed else 1):
        raise BadInput(f"{file.name} claims {entries:,} entries, but has only {size:,} bytes")
    # Compress along the axis that will be read, because the other may be 2**40 long.
    by_columns = bool(options.transpose) and layout != "array"
    shape = (n_columns, n_rows) if by_columns else (n_rows, n_columns)
    _checks.fits_in_memory(
        f"{file.name}, of shape {(n_rows, n_columns)},", 8 * shape[0] + 48 * entries
    )
    dtype = np.dtype(complex if field == "complex" else float)
    opener = functools.partial(_load, file, layout, field, by_columns)
    table: Table
    if layout == "array":
        table = DenseTable(file.name, opener, SimpleNamespace(shape=shape, dtype=dtype))
    else:
        table = CompressedTable(file.name, opener, shape, dtype, entries)
    table.is_seekable = False
    if by_columns:
        table = Transposed(table, is_storage=True)
    _add_ten_x_lists(table, file, location, options)
    return table


def _add_ten_x_lists(
    table: Table, file: TextFile, location: Location, options: ReadOptions
) -> None:
    """10x Genomics writes genes by cells, and lists both in files beside the matrix."""
    with file.open() as stream:
        table.rows_are_genes = re.search(r"(?m)^%metadata_json", stream.read(1000)) is not None
    stem = re.fullmatch(r"(.*)matrix\.mtx", unpacked_name(location.basename))
    if stem is None:
        return
    lists, endings = {}, dict.fromkeys([".gz", "", location.basename[stem.end() :]])
    for kind in ("barcodes", "features", "genes"):
        found = (location.sibling(f"{stem[1]}{kind}.tsv{ending}") for ending in endings)
        if sibling := next(filter(None, found), None):
            text = TextFile(sibling, options.encoding)
            with blaming(sibling.name), text.open() as stream:
                lists[kind] = [line.split("\t")[0].strip() for _, line in text.lines(stream)]
            table.linked = [*table.linked, sibling]
    cells, genes = lists.get("barcodes"), lists.get("features", lists.get("genes"))
    for rows, columns in ((genes, cells), (cells, genes)):  # Some tools write cells by genes.
        if (
            len(rows or range(table.n_rows)) == table.n_rows
            and len(columns or range(table.n_columns)) == table.n_columns
        ):
            table.index, table.names = rows, columns
            table.rows_are_genes = rows is genes and (table.rows_are_genes or bool(lists))
            return
    sizes = " and ".join(f"{len(items):,} {kind}" for kind, items in lists.items())
    message = "%s is %d by %d, but %s are listed beside it, so those lists are not used"
    log.warning(message, file.name, table.n_rows, table.n_columns, sizes)


def _read_header(file: TextFile, stream: Any) -> tuple[int, str]:
    """The number of the line of sizes, and the header with as many lines, but no comments."""
    lines = file.lines(stream)
    banner = " ".join(next(lines, (0, ""))[1].split()[:5])
    if not (banner.lower().startswith("%%matrixmarket") and banner.isascii()):
        raise BadInput(f"{file.name} starts with {banner[:60]!r}, not a %%MatrixMarket banner")
    for number, text in lines:
        if not text.lstrip().startswith("%"):
            comments = "%\n" * (number - 2)
            return number, f"%%MatrixMarket{banner[14:].lower()}\n{comments}{text.strip()}\n"
    raise BadInput(f"{file.name} is truncated: it has no line of sizes")


def _misfit_line(layout: str, field: str) -> re.Pattern[str]:
    """Finds a line that is neither blank nor one entry; SciPy would read the part that fits."""
    number = _INTEGER if "integer" in field else _REAL
    indices = [] if layout == "array" else [r"\d++"] * 2
    entry = r"[ \t]++".join(indices + [number] * {"pattern": 0, "complex": 2}.get(field, 1))
    return re.compile(rf"\n(?![ \t]*+(?:{entry}[ \t]*+)?\n)(.+)", re.ASCII)


def _load(
    file: TextFile, layout: str, field: str, by_columns: bool, stack: contextlib.ExitStack
) -> Any:
    from scipy.io import mmread

    with file.open() as stream:
        n_lines, header = _read_header(file, stream)
        body = f"\n{stream.read().rstrip()}\n"
    if misfit := _misfit_line(layout, field).search(body):
        line = n_lines + body.count("\n", 0, misfit.start(1))
        raise BadInput(
            f"{file.name}, line {line}: {misfit[1][:60]!r} is not one {field} entry; "
            "the file is damaged or truncated"
        )
    matrix = mmread(io.BytesIO((header.rstrip() + body).encode()))
    if isinstance(matrix, np.ndarray):
        return matrix if field == "complex" else matrix.astype(float, copy=False)
    return as_csr(matrix.T if by_columns else matrix, float)[:3]
