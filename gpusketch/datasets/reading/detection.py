"""Tell the format of a file."""

import re
from pathlib import PurePath

from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading import foreign
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.table import NoRows, blaming
from gpusketch.datasets.reading.text.file import TextFile

# Each format is a module in `formats` with ``open_table`` and the ``OPTIONS`` that it handles.
# Sidecars store these names.
_SUFFIXES = {
    "npy": ".npy",
    "npz": ".npz",
    "hdf5": ".h5 .hdf5 .hdf .h5ad .loom",
    "parquet": ".parquet .pq",
    "arrow": ".arrow .arrows .feather .ipc",
    "safetensors": ".safetensors",
    "vecs": ".fvecs .ivecs .bvecs",
    "bins": ".fbin .f16bin .ibin .u8bin .i8bin",
    "delimited": ".csv .tsv .tab .vec",
    "jsonl": ".jsonl .ndjson .json",
    "svmlight": ".svm .svmlight .libsvm",
    "market": ".mtx .mm",
}
_FORMATS = {suffix: name for name, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
_TEXT = ("delimited", "jsonl", "svmlight", "market")
_STARTS_ANYHOW = ("safetensors", "vecs", "bins")
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"\x89HDF": "hdf5",
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
}
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst|zstd|lz4)$", re.IGNORECASE)
_SVMLIGHT_LINE = re.compile(r"(?m)^\s*[-+.,\deE]*\s+(qid:\d+\s+)?(\d+:[-+.\deE]+(\s|$))+\s*(#|$)")
_SAMPLE_CHARS = 1 << 16


def unpacked_name(name: str) -> str:
    return _COMPRESSED.sub("", name)


def suffix_of(basename: str) -> str:
    """In lower case, and under any suffix of compression."""
    return PurePath(unpacked_name(basename)).suffix.lower()


def format_named_by(basename: str) -> str | None:
    return _FORMATS.get(suffix_of(basename))


def format_of(file: Location) -> str:
    """By the extension and, where that says nothing, by the content."""
    if not file.size:
        raise NoRows(f"{file.name} is empty")
    name = format_named_by(file.basename)
    if name and name not in _TEXT and _COMPRESSED.search(file.basename):
        raise BadInput(f"{file.name} is compressed, which only text may be; unpack it first")
    if name in _STARTS_ANYHOW:
        return name
    head = file.head(512)
    for signature, signed in _SIGNATURES.items():
        if head.startswith(signature):
            return name or signed
    if name == "npz" and head.startswith(b"PK"):
        return name
    suffix = suffix_of(file.basename)
    # Text under a foreign suffix may still be a table, as Octave's .mat files are.
    foreign.refuse_known(file.name, head, suffix if b"\0" in head else "")
    if name and suffix != ".json":
        return name
    with foreign.blaming_suffix(file.name, suffix):
        return _text_format(file)


def _text_format(file: Location) -> str:
    with blaming(file.name), TextFile(file, None).open() as stream:
        head = stream.read(_SAMPLE_CHARS)
    if head.lstrip().lower().startswith("%%matrixmarket"):
        return "market"
    if re.match(r'\s*(\{\s*"|\[\s*[-\d\[{])', head):
        return "jsonl"
    if len(head) == _SAMPLE_CHARS:
        head = head.rpartition(" ")[0]
    return "svmlight" if _SVMLIGHT_LINE.search(head) else "delimited"
