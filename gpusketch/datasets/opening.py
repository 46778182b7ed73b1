"""Open files of any format, or an array, as a `Dataset`."""

import hashlib
import importlib
import os
import re
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

from gpusketch.datasets.columns import set_aside
from gpusketch.datasets.dataset import Dataset
from gpusketch.datasets.options import ReadOptions, flag_of
from gpusketch.datasets.table import ARRAY_NAME, BadInput, Table, blaming
from gpusketch.datasets.views import Selected, Transposed

# Each format is a module in `readers` with ``open_table`` and the ``OPTIONS`` that it handles.
_SUFFIXES = {
    "npy": ".npy",
    "npz": ".npz",
    "hdf5": ".h5 .hdf5 .hdf .h5ad",
    "parquet": ".parquet .pq",
    "delimited": ".csv .tsv .tab",
    "svmlight": ".svm .svmlight .libsvm",
    "market": ".mtx .mm",
    "vecs": ".fvecs .ivecs .bvecs",
}
_TEXT = ("delimited", "svmlight", "market")
_SIGNATURES = {b"\x93NUMPY": "npy", b"\x89HDF": "hdf5", b"PAR1": "parquet"}
_UNIVERSAL = {"drop", "id_column", "transpose", "n_features"}
_SVMLIGHT_LINE = re.compile(r"(?m)^\s*[-+.,\deE]*\s+(qid:\d+\s+)?(\d+:[-+.\deE]+(\s|$))+\s*(#|$)")


def source_paths(source: Any) -> list[Path]:
    """The files that ``source`` names; none if it is an array."""
    if isinstance(source, str | os.PathLike):
        return [Path(source)]
    if isinstance(source, list | tuple):
        if not source:
            raise ValueError("the list of inputs is empty")
        if all(isinstance(item, str | os.PathLike) for item in source):
            return [Path(item) for item in source]
    return []


def open_dataset(
    source: Any, options: ReadOptions | None = None, *, width: int | None = None
) -> Dataset:
    """A path, several paths or an array, ready to read.

    ``width`` is that of the sketch in use, for files that do not record their own.
    """
    options = options or ReadOptions()
    paths = source_paths(source)
    stamps = stamps_of(paths) if paths else None
    formats = [format_of(path) for path in paths] or ["arrays"]
    _check_options_apply(options, formats, paths)
    tables: list[Table] = []
    for item, name in zip(paths or [source], formats, strict=True):
        with blaming(str(item) if paths else ARRAY_NAME):
            tables.append(_reader(name).open_table(item, options))
    if "svmlight" in formats:
        options = _reader("svmlight").settle(tables, options, width)
    tables = [_shaped(table, options, name) for table, name in zip(tables, formats, strict=True)]
    dataset = Dataset(tables, options, stamps)
    if dataset.n_features == 0:
        raise BadInput(f"{tables[0].name} has no features")
    if "svmlight" not in formats and options.n_features not in (None, dataset.n_features):
        raise BadInput(
            f"{tables[0].name} has {dataset.n_features} features, not {options.n_features}"
        )
    return dataset


def applicable_options(paths: Iterable[Path]) -> set[str]:
    return _UNIVERSAL.union(*(_reader(format_of(path)).OPTIONS for path in paths))


def format_of(path: Path) -> str:
    """By the extension and, where that says nothing, by the content."""
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        if is_zarr(path):
            return "zarr"
        raise BadInput(f"{path} is a folder, but not a Zarr store; name the files in it")
    if not stat.S_ISREG(mode):
        raise BadInput(f"{path} is a pipe or a device; save its content to a file first")
    with path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise BadInput(f"{path} is empty")
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
    for name, suffixes in _SUFFIXES.items():
        if suffix in suffixes.split():
            if suffix != path.suffix.lower() and name not in _TEXT:
                raise BadInput(f"{path} is compressed, which only text may be; unpack it first")
            return name
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    return _text_format(path)


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ("zarr.json", ".zarray", ".zgroup"))


def stamps_of(paths: Iterable[Path]) -> list[list[str]]:
    """For each input, its real path and a digest that any write to it changes."""
    stamps = []
    for path in paths:
        digest = hashlib.sha256()
        for file in sorted(path.rglob("*")) if path.is_dir() and is_zarr(path) else [path]:
            # The change time also moves when a tool restores the modification time.
            status = file.stat()
            digest.update(repr((status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode())
        stamps.append([os.path.realpath(path), digest.hexdigest()[:32]])
    return stamps


def _text_format(path: Path) -> str:
    from gpusketch.datasets.readers.text import TextFile

    with blaming(str(path)), TextFile(path, None).open() as stream:
        head = stream.read(1 << 16)
    if head.lstrip().lower().startswith("%%matrixmarket"):
        return "market"
    if len(head) == 1 << 16:
        head = head.rpartition(" ")[0]
    return "svmlight" if _SVMLIGHT_LINE.search(head) else "delimited"


def _reader(name: str) -> Any:
    return cast(Any, importlib.import_module(f"gpusketch.datasets.readers.{name}"))


def _check_options_apply(options: ReadOptions, formats: list[str], paths: list[Path]) -> None:
    applicable = _UNIVERSAL.union(*(_reader(name).OPTIONS for name in set(formats)))
    for name in options.given().keys() - applicable:
        raise BadInput(f"{flag_of(name)} does not apply to {paths[0] if paths else 'an array'}")


def _shaped(table: Table, options: ReadOptions, format_name: str) -> Table:
    """Apply the options that the reader left alone."""
    remaining = options.only(_UNIVERSAL - set(_reader(format_name).OPTIONS))
    if "id" in table.roles:  # The reader has found the ids already.
        remaining = remaining.only({"drop"})
    if remaining.drop is not None or remaining.id_column is not None:
        table = Selected(table, *set_aside(table.name, remaining, table.names, table.n_columns))
    return Transposed(table) if options.transpose else table
