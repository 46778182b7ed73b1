"""Open files of any format, or an array, as a `Dataset`."""

import contextlib
import functools
import importlib
import logging
import threading
from collections.abc import Iterator, Sequence
from typing import Any, cast

from gpusketch.datasets.common import BadInput, log
from gpusketch.datasets.reading import foreign
from gpusketch.datasets.reading.columns import NoColumn, role_for, set_aside, typed
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.datasets.reading.detection import suffix_of
from gpusketch.datasets.reading.folders import partition_of
from gpusketch.datasets.reading.labels import Column, Labelled
from gpusketch.datasets.reading.options import ReadOptions, flag_of
from gpusketch.datasets.reading.source import Part, Source, resolve
from gpusketch.datasets.reading.table import NoRows, Table, blaming
from gpusketch.datasets.reading.views import Selected, Transposed

_UNIVERSAL = {"drop", "id_column", "keep", "transpose", "n_features"}


def open_dataset(
    source: Any, options: ReadOptions | None = None, *, width: int | None = None
) -> Dataset:
    """A `Source`, or anything that resolves to one, ready to read.

    ``width`` is that of the sketch in use, for files that do not record their own.
    """
    source, options = resolve(source), options or ReadOptions()
    for name in options.given().keys() - applicable_options(source):
        raise BadInput(f"{flag_of(name)} does not apply to {source.name}")
    with _remarking_once():
        opened = _open_parts(source.parts, options)
    has_svmlight = any(part.format == "svmlight" for part, _ in opened)
    if has_svmlight:
        options = _reader("svmlight").settle([table for _, table in opened], options, width)
    tables = [_shaped(part, table, options) for part, table in opened]
    dataset = Dataset(tables, options, [file for _, table in opened for file in table.linked])
    if dataset.n_features == 0:
        raise BadInput(f"{tables[0].name} has no features")
    if not has_svmlight and options.n_features not in (None, dataset.n_features):
        raise BadInput(
            f"{tables[0].name} has {dataset.n_features} features, not {options.n_features}"
        )
    return dataset


def applicable_options(source: Source) -> set[str]:
    return _UNIVERSAL.union(*(_reader(part.format).OPTIONS for part in source.parts))


def _reader(name: str) -> Any:
    return cast(Any, importlib.import_module(f"gpusketch.datasets.reading.formats.{name}"))


@contextlib.contextmanager
def _remarking_once() -> Iterator[None]:
    """What is said of one shard is not said again of a thousand. Warnings always are."""
    thread, seen = threading.get_ident(), set()

    def is_new(record: logging.LogRecord) -> bool:
        if record.thread != thread or record.levelno > logging.INFO:
            return True
        remark = record.msg, repr(record.args and tuple(record.args)[1:])  # The first is the file.
        is_first = remark not in seen
        seen.add(remark)
        return is_first

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _open_parts(parts: Sequence[Part], options: ReadOptions) -> list[tuple[Part, Table]]:
    """A shard too empty to tell its width is passed over."""
    opened, empty = [], []
    for part in parts:
        try:
            with foreign.blaming_suffix(part.name, suffix_of(part.name)), blaming(part.name):
                opened.append((part, _open_part(part, options)))
        except NoRows as error:
            empty.append(error)
    if not opened:
        raise empty[0]
    if empty:
        others = f", like {len(empty) - 1} more" * (len(empty) > 1)
        log.info("%s, and is passed over%s", empty[0], others)
    return opened


def _open_part(part: Part, options: ReadOptions) -> Table:
    """A key in the path, as in ``year=2024/``, is a column unless the file has one of that name."""
    reader, in_path = _reader(part.format), partition_of(part.name)
    try:
        table: Table = reader.open_table(part.item, options)
    except NoColumn as error:
        if error.wanted not in in_path.keys() & options.named_columns:
            raise
        table, lacking = _open_part(part, options.without(error.wanted)), {error.wanted}
    else:
        unresolved = () if "drop" in reader.OPTIONS else options.named_columns
        lacking = in_path.keys() & unresolved
        if lacking:
            lacking -= {*table.beside, *table.roles, *(table.names or ())}
    constants = {name: Column.constant(table.n_rows, typed(in_path[name])) for name in lacking}
    table.beside = {**table.beside, **constants}
    return table


def _shaped(part: Part, table: Table, options: ReadOptions) -> Table:
    """Apply the options that the reader left alone."""
    stored, beside = table, table.beside
    inside = options.not_carrying(set(table.roles) - {options.id_column})
    inside = functools.reduce(ReadOptions.without, beside, inside)
    if inside.named_columns and "drop" not in _reader(part.format).OPTIONS:
        chosen = set_aside(table.name, inside, table.names, table.n_columns, taken=table.roles)
        table = Selected(table, *chosen)
    ids = stored.index if options.id_column is None else beside.get(str(options.id_column))
    if options.transpose:
        if options.not_carrying(beside).kept:
            raise BadInput(
                f"with --transpose, a column of {table.name} is a sample, so none is kept"
            )
        names_features = ids is not None and len(ids) == table.n_rows
        with blaming(table.name):
            table = Transposed(table, names=ids if names_features else None)
        ids = None if names_features else ids
    columns = {} if ids is None else {"id": ids}
    for name in map(str, options.kept):
        if name in beside:
            columns[role_for(name, [*table.roles, *columns])] = beside[name]
    return Labelled(table, columns) if columns else table
