"""The shards in a folder, as Spark, Dask, Hugging Face and 10x Genomics write them."""

import collections
import json
import re
from collections.abc import Collection, Iterable, Mapping
from urllib.parse import unquote

from gpusketch.datasets.common import BadInput, log
from gpusketch.datasets.reading import foreign
from gpusketch.datasets.reading.detection import format_named_by, suffix_of, unpacked_name
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.table import blaming, listing

_MARKER = re.compile(
    r"\..*|_[^=]*|[^=]*\.md|.*(\.crc|_\$folder\$|\.sketch\.json)|(readme|licen[cs]e)(\.txt|\.rst)?"
    r"|(dataset_infos?|state|metadata|manifest|config|.*\.index)\.json",
    re.IGNORECASE,
)
_LISTED_MARKER = re.compile(r"_SUCCESS|_(common_)?metadata|_(started|committed)_\d+|\..*\.crc")
_TEN_X_LIST = re.compile(r".*(barcodes|features|genes)\.tsv")
_SPLIT = re.compile(r"(?:^|/)(train|test|validation|valid|val|dev)(?=/|-\d|\.[a-z])")
_NUMBERED = re.compile(r"(.*?)(\d+)-of-(\d+)\D[^/]*")
# Such tables keep replaced files beside the current ones, and only their logs tell which is which.
_LOGGED_TABLES = {
    r"_delta_log/.*": "a Delta Lake table",
    r"metadata/.*\.metadata\.json": "an Iceberg table",
    r"\.hoodie/.*": "a Hudi table",
    r"_versions/.*\.manifest": "a Lance table",
}


def natural_order(name: str) -> list[str | int]:
    """A sorting key under which part.2 comes before part.10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", name))]


def is_listed_marker(basename: str) -> bool:
    """Whether this is a file that a wildcard catches beside the shards, and that is never one."""
    return _LISTED_MARKER.fullmatch(basename) is not None


def partition_of(name: str) -> dict[str, str]:
    """The columns that a shard's path holds, as in ``year=2024/part-0.parquet``."""
    pairs = (part.partition("=") for part in re.split(r"[/\\]", name)[:-1] if "=" in part)
    return {
        unquote(key): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, _, value in pairs
    }


def shards_in(folder: str, files: Mapping[str, Location]) -> list[Location]:
    """The files that hold rows, in the order of those rows."""
    for pattern, kind in _LOGGED_TABLES.items():
        if any(re.fullmatch(pattern, key) for key in files):
            raise foreign.refusal(folder, kind, "export it to Parquet with its own library")
    if any(key.startswith("_temporary/") for key in files):
        log.warning("%s has a _temporary folder: the job that writes it may not be done", folder)
    keys = _saved_to_disk(folder, files) or sorted(_data_files(folder, files), key=natural_order)
    if not keys:
        raise BadInput(f"{folder} is a folder without data files, and not a Zarr store")
    if len(splits := sorted({m[1] for m in map(_SPLIT.search, keys) if m})) > 1:
        raise BadInput(
            f"{folder} holds the splits {listing(splits)}; name the folder or the files of one"
        )
    if len(suffixes := sorted(set(map(suffix_of, keys)))) > 1:
        raise BadInput(f"{folder} holds files of the kinds {listing(suffixes)}; name those to read")
    _refuse_copies(folder, keys)
    _refuse_gaps(folder, keys)
    return [files[key] for key in keys]


def _data_files(folder: str, files: Mapping[str, Location]) -> list[str]:
    keys = [key for key in files if not any(map(_MARKER.fullmatch, key.split("/")))]
    if any(format_named_by(key) == "market" for key in keys):
        keys = [key for key in keys if not _TEN_X_LIST.fullmatch(unpacked_name(key))]
    known = [key for key in keys if format_named_by(key) or files[key].is_folder]
    if known and (others := sorted(set(keys) - set(known))):
        log.warning("%s: passing over %s", folder, listing(others))
    return known or keys


def _saved_to_disk(folder: str, files: Mapping[str, Location]) -> list[str]:
    """Hugging Face lists a dataset's files, and caches other Arrow files beside them."""
    keys = []
    for state in sorted(
        (k for k in files if re.fullmatch(r"(.*/)?state\.json", k)), key=natural_order
    ):
        with blaming(files[state].name), files[state].open() as stream:
            listed = json.load(stream).get("_data_files", [])
            keys += [state.removesuffix("state.json") + entry["filename"] for entry in listed]
    if len(splits := sorted({key.rpartition("/")[0] for key in keys})) > 1:
        raise BadInput(f"{folder} holds the splits {listing(splits)}; name the folder of one")
    for key in sorted(set(keys) - files.keys()):
        raise BadInput(f"{folder} lacks {key}, which its state.json lists")
    return keys


def _refuse_copies(folder: str, keys: Iterable[str]) -> None:
    first: dict[str, str] = {}
    for key in keys:
        if (other := first.setdefault(unpacked_name(key), key)) != key:
            raise BadInput(
                f"{folder} holds both {other} and {key}, which may be the same rows; "
                "name the files to read"
            )


def _refuse_gaps(folder: str, keys: Collection[str]) -> None:
    series = collections.defaultdict(set)
    for match in filter(None, map(_NUMBERED.fullmatch, keys)):
        series[match[1], match[3]].add(int(match[2]))
    for (stem, total), numbers in series.items():
        if len(numbers) < int(total):
            raise BadInput(
                f"{folder} has only {len(numbers)} of the shards {stem}*-of-{total}; "
                "fetch the others, or name the files to read"
            )
    # Dask numbers its parts without gaps. Spark skips the empty ones.
    numbers = {int(m[1]) for key in keys if (m := re.fullmatch(r"part\.(\d+)\.\w+", key))}
    for missing in sorted(set(range(len(numbers))) - numbers)[:1]:
        log.warning("%s has no part.%d, although it has later parts", folder, missing)
