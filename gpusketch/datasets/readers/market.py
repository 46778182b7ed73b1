"""Matrix Market through SciPy. Entries come in any order, so a file is loaded whole."""

import contextlib
import functools
import io
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpusketch import _checks
from gpusketch._csr import as_csr
from gpusketch.datasets.options import ReadOptions
from gpusketch.datasets.readers.arrays import CompressedTable, DenseTable
from gpusketch.datasets.readers.text import TextFile
from gpusketch.datasets.table import MOST_DEFLATED, BadInput, Table
from gpusketch.datasets.views import Transposed

OPTIONS = ("encoding",)
# SciPy stops at a decimal comma, or at a point in an integer, and keeps what it has read so far.
_FOREIGN = re.compile(r"[^-+.\deE\s](?<![nNaAiIfFtTyY])", re.ASCII)
_FOREIGN_TO_INTEGERS = re.compile(r"[^-+\d\s](?<!\.)|\.(?!0*\s)", re.ASCII)


def open_table(path: Path, options: ReadOptions) -> Table:
    from scipy.io import mminfo

    file = TextFile(path, options.encoding)
    with file.open() as stream:
        header = _read_header(file, stream)[1]
    n_rows, n_columns, entries, layout, field, _ = mminfo(io.BytesIO(header.encode()))
    entries = n_rows * n_columns if layout == "array" else entries
    size = file.n_bytes
    if entries > size * (MOST_DEFLATED**2 if file.is_compressed else 1):
        raise BadInput(f"{path} claims {entries:,} entries, but has only {size:,} bytes")
    # Compress along the axis that will be read, because the other may be 2**40 long.
    by_columns = bool(options.transpose) and layout != "array"
    shape = (n_columns, n_rows) if by_columns else (n_rows, n_columns)
    _checks.fits_in_memory(f"{path}, of shape {(n_rows, n_columns)},", 8 * shape[0] + 48 * entries)
    dtype = np.dtype(complex if field == "complex" else float)
    opener = functools.partial(_load, file, field, by_columns)
    table: Table
    if layout == "array":
        table = DenseTable(file.name, opener, SimpleNamespace(shape=shape, dtype=dtype))
    else:
        table = CompressedTable(file.name, opener, shape, dtype, entries)
    table.is_seekable = False
    return Transposed(table, is_storage=True) if by_columns else table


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


def _load(file: TextFile, field: str, by_columns: bool, stack: contextlib.ExitStack) -> Any:
    from scipy.io import mmread

    with file.open() as stream:
        n_lines, header = _read_header(file, stream)
        body = stream.read().rstrip() + "\n"
    if foreign := (_FOREIGN_TO_INTEGERS if "integer" in field else _FOREIGN).search(body):
        line = n_lines + 1 + body.count("\n", 0, foreign.start())
        raise BadInput(f"{file.name}, line {line}: {foreign[0]!r} is no part of a {field} entry")
    matrix = mmread(io.BytesIO((header + body).encode()))
    if isinstance(matrix, np.ndarray):
        return matrix if field == "complex" else matrix.astype(float, copy=False)
    return as_csr(matrix.T if by_columns else matrix)[:3]
