"""Notice, in a sample of rows, what was probably not meant to be embedded as it is."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpusketch.arrays import Array, is_sparse
from gpusketch.datasets.reading.table import Table

_FEWEST_ROWS = 4
_MOST_ROWS, _MOST_ENTRIES = 1024, 1 << 17
_FEWEST_RISING_ROWS = 16  # By chance, so many integers are in order once in 2e13 times.
_MOST_SWAMPING = 3
_ID_NAME = re.compile(r"(?i:(.*[_ .-])?(id|idx|index|key|uu?id|row_?(id|num(ber)?)))|.*[a-z]I[dD]")
_GENE = re.compile(r"ENS[A-Z]*G\d{11}.*")
_BARCODE = re.compile(r"(.*[^A-Z])?[ACGT]{12,}([-_.].*)?")


def genes_warning(name: str) -> str:
    return f"{name}: its rows are genes; pass --transpose to embed the cells"


def has_genes_as_rows(table: Table, ids: Sequence[Any]) -> bool:
    if table.rows_are_genes:
        return True
    names = table.names[:_FEWEST_ROWS] if table.names else ()
    return any(
        len(items) > 0 and all(pattern.fullmatch(str(item)) for item in items)
        for pattern, items in ((_GENE, ids[:_FEWEST_ROWS]), (_BARCODE, names))
    )


def warnings_about(table: Table, values: Any) -> Iterator[str]:
    """``values`` are consecutive rows of ``table``, from its first column on."""
    sample, columns = _sample(values)
    if len(sample) < _FEWEST_ROWS or sample.shape[1] < 2 or not np.isfinite(sample).all():
        return
    faults = dict(_swamping(sample)) | dict(_identifying(table, sample, columns))
    for k, fault in sorted(faults.items())[:_MOST_SWAMPING]:
        column = int(columns[k])
        position = table.position(column)
        title = f" ({table.names[column]!r})" if table.names else ""
        if position is None:
            yield f"{table.name}: feature {column}{title} {fault}"
        else:
            remedy = "--id-column, --keep or --drop sets it aside"
            yield f"{table.name}: column {position}{title} {fault}; {remedy}"


def _sample(values: Any) -> tuple[Array, Array]:
    """Some rows as real numbers, and the columns that they cover."""
    if is_sparse(values):
        values = values[:_MOST_ROWS]
        used, inverse = np.unique(values.indices, return_inverse=True)
        values = type(values)((values.data, inverse, values.indptr), (values.shape[0], len(used)))
    else:
        values = values[:, :_MOST_ENTRIES]
        used = np.arange(values.shape[1])
    values = values[: min(_MOST_ROWS, max(2 * _FEWEST_ROWS, _MOST_ENTRIES // max(1, len(used))))]
    values = values.toarray() if is_sparse(values) else values
    return (abs(values) if values.dtype.kind == "c" else values).astype(float), used


def _identifying(table: Table, sample: Array, columns: Array) -> Iterator[tuple[int, str]]:
    whole = np.flatnonzero((sample == np.round(sample)).all(axis=0))
    steps = np.diff(sample[:, whole], axis=0)
    rises = (steps > 0).all(axis=0)
    if 2 * rises.sum() <= sample.shape[1]:  # Otherwise rising is what this data does.
        for k, step in zip(whole[rises], steps[:, rises].max(axis=0), strict=True):
            if step == 1 and (len(sample) >= 2 * _FEWEST_ROWS or sample[0, k] in (0, 1)):
                yield k, "looks like row numbers, but is embedded"
            elif len(sample) >= _FEWEST_RISING_ROWS:
                yield k, "looks like an identifier, but is embedded"
    # Counts of words and genes have such names too, but most of those are equal.
    ordered = np.sort(sample[:, whole], axis=0)
    varied = whole[2 * (ordered[1:] != ordered[:-1]).sum(axis=0) >= len(sample)]
    names = table.names[: columns[varied[-1]] + 1] if table.names and len(varied) else ()
    for k in varied if names else ():
        if _ID_NAME.fullmatch(str(names[columns[k]])):
            yield k, "looks like an identifier, but is embedded"


def _swamping(sample: Array) -> Iterator[tuple[int, str]]:
    """A feature's share of the squared distances between rows is its share of the variance."""
    variances = (sample / (abs(sample).max() or 1)).var(axis=0)
    order = np.argsort(-variances)
    factor = 20 if len(sample) >= 32 else 200  # Few rows give a noisy variance.
    for count in range(min(_MOST_SWAMPING, len(order) // 2), 0, -1):
        if variances[order[count - 1]] > factor * variances[order[count:]].sum() > 0:
            for k in order[:count]:
                yield k, "varies so much that it swamps the other features"
            return
