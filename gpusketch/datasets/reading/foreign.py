"""Formats that are not read, each with its name and a way to convert it."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from gpusketch.datasets.common import BadInput


class _Foreign(NamedTuple):
    name: str
    suffixes: str
    signature: bytes
    remedy: str


def _through_pandas(function: str) -> str:
    return f"convert it with pandas.{function}(...).to_parquet(...)"


_TRUST = "loading it could run code, so if you trust it, load it yourself and"
_FOREIGN = (
    _Foreign(
        "a PyTorch file",
        ".pt .pth .ckpt",
        rb"PK\x03\x04.{26}[^/]*/data\.pkl",
        f"{_TRUST} call safetensors.torch.save_file",
    ),
    _Foreign("a pickle", ".pkl .pickle .joblib", rb"\x80[\x02-\x05]", f"{_TRUST} call numpy.save"),
    _Foreign(
        "a spreadsheet",
        ".xlsx .xlsm .xls .ods",
        rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}(\[Content_Types|mimetype)",
        "save the sheet as CSV",
    ),
    _Foreign("a MATLAB file", ".mat", rb"MATLAB \d", "use scipy.io.loadmat and numpy.save"),
    _Foreign("R data", ".rds .rda .rdata", rb"RD[XA]\d\n", "use arrow::write_parquet in R"),
    _Foreign("ORC", ".orc", rb"ORC[^ -~]", _through_pandas("read_orc")),
    _Foreign("Avro", ".avro", rb"Obj\x01", "use polars.read_avro(...).write_parquet(...)"),
    _Foreign("Feather 1", "", rb"FEA1", _through_pandas("read_feather")),
    _Foreign("SQLite", ".sqlite .sqlite3", rb"SQLite format", _through_pandas("read_sql")),
    _Foreign("DuckDB", ".duckdb", rb".{8}DUCK\x40", "use COPY table TO 'x.parquet'"),
    _Foreign("Stata data", ".dta", rb"<stata_dta>", _through_pandas("read_stata")),
    _Foreign("SPSS data", ".sav", rb"\$FL[23]", _through_pandas("read_spss")),
    _Foreign("SAS data", ".sas7bdat", b"", _through_pandas("read_sas")),
    _Foreign("NetCDF 3", ".nc", rb"CDF[\x01\x02\x05]", "convert it with nccopy -k nc4"),
    _Foreign("TFRecord", ".tfrecord .tfrecords", b"", "decode it, and save it with numpy.save"),
    _Foreign("a FAISS index", ".faiss .index", b"", "use its reconstruct_n and numpy.save"),
    _Foreign("GGUF", ".gguf", rb"GGUF", "save the tensor with numpy.save"),
    _Foreign("Lance", ".lance", b"", "write its to_table() with pyarrow.parquet.write_table"),
    _Foreign(
        "binary word2vec",
        "",
        rb"\d+ \d+\n[^ \0]+ .{0,200}[\x01-\x08\x0e-\x19]",
        "use gensim's save_word2vec_format(binary=False)",
    ),
    _Foreign(
        "an archive",
        ".zip .tar .tgz .7z",
        rb"PK\x03\x04|7z\xbc\xaf|.{257}ustar",
        "unpack it first",
    ),
    _Foreign(
        "a picture",
        ".png .jpg .jpeg .tif .tiff",
        rb"\x89PNG|\xff\xd8\xff",
        "save its pixels with numpy.save",
    ),
    _Foreign(
        "a Git LFS pointer",
        "",
        rb"version https://git-lfs",
        "fetch the file itself with git lfs pull",
    ),
)


def refuse_known(name: str, head: bytes, suffix: str = "") -> None:
    """Raise if the suffix, or else the first bytes, are those of a foreign format."""
    by_content = (f for f in _FOREIGN if f.signature and re.match(f.signature, head, re.DOTALL))
    by_suffix = (f for f in _FOREIGN if suffix in f.suffixes.split())
    if foreign := next(by_suffix, None) or next(by_content, None):
        raise refusal(name, foreign.name, foreign.remedy)


@contextlib.contextmanager
def blaming_suffix(name: str, suffix: str) -> Iterator[None]:
    """If a file under a foreign suffix cannot be read, that is the likely reason."""
    try:
        yield
    except BadInput:
        refuse_known(name, b"", suffix)
        raise


def refusal(name: str, kind: str, remedy: str) -> BadInput:
    return BadInput(f"{name} is {kind}, which is no format that gpusketch reads; {remedy}")
