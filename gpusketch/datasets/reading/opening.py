"""Open files of any format, or an array, as a `Dataset`."""

import importlib
from typing import Any, cast

from gpusketch.datasets.reading.columns import set_aside
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.datasets.reading.options import ReadOptions, flag_of
from gpusketch.datasets.reading.source import Source, resolve
from gpusketch.datasets.reading.table import BadInput, Table, blaming
from gpusketch.datasets.reading.views import Selected, Transposed

_UNIVERSAL = {"drop", "id_column", "transpose", "n_features"}


def open_dataset(
    source: Any, options: ReadOptions | None = None, *, width: int | None = None
) -> Dataset:
    """A `Source`, or anything that resolves to one, ready to read.

    ``width`` is that of the sketch in use, for files that do not record their own.
    """
    source, options = resolve(source), options or ReadOptions()
    for name in options.given().keys() - applicable_options(source):
        raise BadInput(f"{flag_of(name)} does not apply to {source.name}")
    formats = [part.format for part in source.parts]
    tables: list[Table] = []
    for part in source.parts:
        with blaming(part.name):
            tables.append(_reader(part.format).open_table(part.item, options))
    if "svmlight" in formats:
        options = _reader("svmlight").settle(tables, options, width)
    tables = [_shaped(table, options, name) for table, name in zip(tables, formats, strict=True)]
    dataset = Dataset(tables, options)
    if dataset.n_features == 0:
        raise BadInput(f"{tables[0].name} has no features")
    if "svmlight" not in formats and options.n_features not in (None, dataset.n_features):
        raise BadInput(
            f"{tables[0].name} has {dataset.n_features} features, not {options.n_features}"
        )
    return dataset


def applicable_options(source: Source) -> set[str]:
    return _UNIVERSAL.union(*(_reader(part.format).OPTIONS for part in source.parts))


def _reader(name: str) -> Any:
    return cast(Any, importlib.import_module(f"gpusketch.datasets.reading.formats.{name}"))


def _shaped(table: Table, options: ReadOptions, format_name: str) -> Table:
    """Apply the options that the reader left alone."""
    remaining = options.only(_UNIVERSAL - set(_reader(format_name).OPTIONS))
    if "id" in table.roles:  # The reader has found the ids already.
        remaining = remaining.only({"drop"})
    if remaining.drop is not None or remaining.id_column is not None:
        table = Selected(table, *set_aside(table.name, remaining, table.names, table.n_columns))
    return Transposed(table) if options.transpose else table
