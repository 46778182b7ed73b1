"""Tell the format of a file."""

import re
import stat
from pathlib import Path

from gpusketch.datasets.common import is_zarr
from gpusketch.datasets.reading.formats.text import TextFile
from gpusketch.datasets.reading.table import BadInput, blaming

# Each format is a module in `formats` with ``open_table`` and the ``OPTIONS`` that it handles.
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
_SVMLIGHT_LINE = re.compile(r"(?m)^\s*[-+.,\deE]*\s+(qid:\d+\s+)?(\d+:[-+.\deE]+(\s|$))+\s*(#|$)")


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


def _text_format(path: Path) -> str:
    with blaming(str(path)), TextFile(path, None).open() as stream:
        head = stream.read(1 << 16)
    if head.lstrip().lower().startswith("%%matrixmarket"):
        return "market"
    if len(head) == 1 << 16:
        head = head.rpartition(" ")[0]
    return "svmlight" if _SVMLIGHT_LINE.search(head) else "delimited"
