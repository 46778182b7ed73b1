"""OUTPUT.sketch.json: a saved sketch that also says how its input was read."""

import hashlib
import itertools
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gpusketch.datasets.common import EMBEDDING, BadInput, log
from gpusketch.datasets.embedding.pipeline import Job
from gpusketch.datasets.reading.columns import folded
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.datasets.reading.opening import applicable_options, open_dataset
from gpusketch.datasets.reading.options import ReadOptions, flag_of
from gpusketch.datasets.reading.source import Source, resolve
from gpusketch.datasets.writing import disk
from gpusketch.datasets.writing.workspace import SIDECAR
from gpusketch.operators import storage

_KEY, _VERSION = "embed", 1
# What the features mean. How a file is spelled (its delimiter, say) may differ from file to file.
_MATRIX = {"dataset", "column"}
_LAYOUT = {"drop", "id_column", "keep", "transpose"}
_SELECTION = _MATRIX | _LAYOUT
_INDEXING = {"index_base", "n_features"}


def sidecar_path(output: str | os.PathLike[str]) -> Path:
    return Path(output).with_name(Path(output).name + SIDECAR)


def describe(source: Source, job: Job) -> dict[str, Any]:
    """The content of a sidecar."""
    dataset, store = job.dataset, job.store
    run = {
        "format_version": _VERSION,
        "input_format": source.format,
        "read_options": dataset.options.given(),
        "feature_names": _name_digests(dataset),
        "shape": store.shape,
        "dtype": store.dtype.name,
        "carried": store.roles,
    }
    if job.precision is not None:
        run["stored_as"] = job.precision
    return {**json.loads(storage.to_json(job.sketch)), _KEY: run}


def recorded_options(
    sidecar: str | os.PathLike[str], given: ReadOptions | None = None
) -> ReadOptions:
    """The options with which `embed` read its input, overridden by those ``given``."""
    recorded = _run_of(sidecar).get("read_options", {})
    return (given or ReadOptions()).over(ReadOptions(**recorded))


def stored_as(sidecar: str | os.PathLike[str]) -> str | None:
    """The ``dtype=`` that `embed` was given."""
    name: str | None = _run_of(sidecar).get("stored_as")
    return name


def open_output(output: str | os.PathLike[str]) -> Dataset:
    """The sketched rows in a file, without what was carried beside them."""
    run, source = _run_of(sidecar_path(output)), resolve(output)
    name, options = source.format, ReadOptions()
    if run and name == "delimited":
        delimiter = "\t" if Path(output).suffix.lower() == ".tsv" else ","
        carried = range(len(run["carried"]))
        options = ReadOptions(drop=carried, header=True, delimiter=delimiter, decimal=".")
    elif run and name == "parquet":
        options = ReadOptions(column=EMBEDDING, drop=run["carried"])
    elif run and name == "hdf5":
        options = ReadOptions(dataset=EMBEDDING)
    dataset = open_dataset(source, options)
    dataset.warn = None
    if run and (shape := [dataset.n_rows, dataset.n_features]) != [1, *run["shape"]][-2:]:
        raise BadInput(
            f"{output} has shape {tuple(shape)}, but {sidecar_path(output)} describes an output "
            f"of shape {tuple(run['shape'])}: they do not belong together"
        )
    return dataset


def open_like_before(
    source: Source, given: ReadOptions, sidecar: str | os.PathLike[str], width: int
) -> Dataset:
    """Open more data for a saved sketch, so that each feature keeps its meaning."""
    run = _run_of(sidecar)
    recorded = recorded_options(sidecar).only(applicable_options(source))
    is_alike = source.format is not None and source.format == run.get("input_format")
    plain = given.over(recorded.only(_MATRIX | (_INDEXING if is_alike else {"index_base"})))
    layout = recorded.only(_LAYOUT - given.given().keys())
    dataset = _open_to_fit(source, plain, layout if is_alike else ReadOptions(), width)
    if source.format and dataset.n_features == width:
        for option in sorted(layout.given().keys() - dataset.options.given().keys()):
            log.warning("%s is read without the %s in %s", source.name, flag_of(option), sidecar)
    if taken := dataset.options.only(_SELECTION).given().keys() - given.given().keys():
        log.info("%s as recorded in %s", ", ".join(sorted(map(flag_of, taken))), sidecar)
    before, now = run.get("feature_names"), _name_digests(dataset)
    if before and now and before != now and dataset.n_features == width:
        name = dataset.tables[0].name
        if before["sorted"] == now["sorted"]:
            raise BadInput(
                f"{name} has its columns in another order than the data that {sidecar} was made for"
            )
        log.warning("%s has other column names than the data that %s was made for", name, sidecar)
    return dataset


def _open_to_fit(source: Source, plain: ReadOptions, layout: ReadOptions, width: int) -> Dataset:
    """New data may lack a label or id column that the old had, so omit as little as it takes.

    If nothing fits, the outcome with all of ``layout``, which makes the most telling error.
    """
    names = sorted(layout.given())
    outcomes: list[Dataset | BadInput] = []
    fits: dict[frozenset[str], Dataset] = {}
    for count in range(len(names) + 1):
        for omitted in map(frozenset, itertools.combinations(names, count)):
            if any(fewer <= omitted for fewer in fits):
                continue
            options = plain.over(layout.only(set(names) - omitted))
            try:
                dataset = open_dataset(source, options, width=width)
            except BadInput as error:
                outcomes.append(error)
                continue
            outcomes.append(dataset)
            if dataset.n_features == width:
                fits[omitted] = dataset
    if len(fits) > 1:
        ways = " or without ".join(" and ".join(map(flag_of, sorted(way))) for way in fits)
        raise BadInput(
            f"{source.name} fits the sketch either without the recorded {ways}; "
            "pass the options that apply to it"
        )
    outcome = next(iter(fits.values()), outcomes[0])
    if isinstance(outcome, BadInput):
        raise outcome
    return outcome


def _run_of(sidecar: str | os.PathLike[str]) -> dict[str, Any]:
    """What `describe` added; nothing for a sketch that was saved on its own."""
    record = disk.read_json(Path(sidecar))
    run: dict[str, Any] = record.get(_KEY, {}) if isinstance(record, dict) else {}
    if run == {}:
        return run
    needed = {"read_options", "shape", "carried"}
    if not isinstance(run, dict) or run.get("format_version") != _VERSION or needed - run.keys():
        raise ValueError(f"the {_KEY!r} entry of {sidecar} is damaged or from a later release")
    return run


def _name_digests(dataset: Dataset) -> dict[str, str] | None:
    def digest(names: Iterable[str]) -> str:
        return hashlib.sha256(json.dumps(list(names)).encode()).hexdigest()[:16]

    if dataset.names is None:
        return None
    names = [folded(str(name)) for name in dataset.names]
    return {"ordered": digest(names), "sorted": digest(sorted(names))}
