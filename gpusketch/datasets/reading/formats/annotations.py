"""The names of a matrix's rows and columns in AnnData, 10x Genomics, Loom and plain files."""

import contextlib
import functools
import posixpath
from typing import Any

import numpy as np

from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.columns import NoColumn
from gpusketch.datasets.reading.formats.container import Container, is_array
from gpusketch.datasets.reading.labels import Column, Entries, find_beside, is_vector, plain_entries
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table, listing

# The data frames that describe the rows and the columns of each of AnnData's matrices.
_AXES = {
    "X": ("obs", "var"),
    "layers": ("obs", "var"),
    "raw": ("obs", "raw/var"),
    "raw.X": ("obs", "raw.var"),
    "obsm": ("obs", None),
    "obsp": ("obs", "obs"),
    "varm": ("var", None),
    "varp": ("var", "var"),
}


def usual_matrix(root: Any) -> str | None:
    """The matrix that a file of a known kind is about."""
    if _is_anndata(root) and "X" in root:
        return "X"
    return "matrix" if _is_loom(root) else None


def annotate(table: Table, file: Container, root: Any, key: str, options: ReadOptions) -> None:
    """Give ``table``, the matrix at ``key``, what the file stores beside it."""

    def vector(*keys: str) -> Column | None:
        return next((c for k in keys if (c := _column(file, root, k)) is not None), None)

    folders = [posixpath.dirname(key), ""]
    if _is_anndata(root) and key.split("/")[0] in _AXES:
        _annotate_anndata(table, file, root, key, options)
        return
    if _is_loom(root):
        table.index = vector("row_attrs/Accession", "row_attrs/Gene", "row_attrs/var_names")
        table.names = vector("col_attrs/CellID", "col_attrs/obs_names")
        table.rows_are_genes = True
        folders = ["col_attrs", "row_attrs"] if options.transpose else ["row_attrs", "col_attrs"]
    elif not is_array(node := file.child(root, key)):
        folders.insert(0, key)
        if "barcodes" in node:
            genes = vector(f"{key}/features/id", f"{key}/genes")
            table.index, table.rows_are_genes = genes, True
            if (cells := vector(f"{key}/barcodes")) is not None and len(cells) == table.n_columns:
                table.names = cells
    find_beside(table, options, lambda name: vector(*(posixpath.join(f, name) for f in folders)))


def _is_anndata(root: Any) -> bool:
    return not is_array(root) and "obs" in root and "var" in root


def _is_loom(root: Any) -> bool:
    return not is_array(root) and all(key in root for key in ("matrix", "row_attrs", "col_attrs"))


def _annotate_anndata(
    table: Table, file: Container, root: Any, key: str, options: ReadOptions
) -> None:
    axes = ("raw/var", None) if key.startswith("raw/varm/") else _AXES[key.split("/")[0]]
    rows, columns = (_Frame(file, root, axis) for axis in axes)
    table.index = rows.column(rows.index)
    if (names := columns.column(columns.index)) is not None:
        if len(names) != table.n_columns:
            raise BadInput(
                f"{table.name} has {table.n_columns:,} columns, but {len(names):,} names"
            )
        table.names = list(map(str, names))
    beside = {}
    for name in map(str, options.carried):
        frames = [rows]
        if options.transpose:  # The ids of the stored rows then name the features.
            frames = [rows, columns] if name == options.id_column else [columns]
        if column := next(filter(None, (frame.column(name) for frame in frames)), None):
            beside[name] = column
        elif frames[-1].index and name not in (table.names or ()):
            known = f"in {frames[-1].key}; it has {listing(frames[-1].names)}"
            raise NoColumn(f"{file.name} has no column {name!r} {known}", name)
    table.beside = beside


class _Frame:
    """One of AnnData's data frames: a group of columns or, before version 0.7, a record array."""

    def __init__(self, file: Container, root: Any, key: str | None) -> None:
        self._file, self._root, self.key = file, root, key or ""
        node: Any = file.child(root, key) if key and key in root else None
        self._node = node
        self.names: list[str] = []
        self.index: str | None = None
        if node is not None and is_array(node):
            self.names = list(node.dtype.names or ())
            self.index = next(iter(self.names), None)
        elif node is not None:
            self.names = sorted(set(node.keys()) - {"__categories"})
            self.index = plain_entries(node.attrs.get("_index"))[0]

    def column(self, name: str | None) -> Column | None:
        if name not in self.names:
            return None
        if not is_array(self._node):
            return _column(self._file, self._root, f"{self.key}/{name}")
        self._file.check(f"{self._file.name}:{self.key}", self._node)
        return Column(self._node.shape[0], functools.partial(_field, self._file, self.key, name))


def _column(file: Container, root: Any, key: str) -> Column | None:
    """A plain, categorical or nullable column."""
    if key not in root:
        return None
    node = file.child(root, key)
    if not is_array(node):
        if "categories" in node:
            _column(file, root, f"{key}/categories")  # They too must be stored whole.
        node = next((file.child(node, part) for part in ("codes", "values") if part in node), None)
    if node is None or not is_vector(node.shape or ()):
        return None
    file.check(f"{file.name}:{key}", node)
    return Column(node.shape[0], functools.partial(_entries, file, key))


def _entries(file: Container, key: str, stack: contextlib.ExitStack) -> Entries:
    root = file.root(stack)
    node = file.child(root, key)
    folder, name = posixpath.split(key)
    if is_array(node):
        older = f"{folder}/__categories/{name}"  # Where AnnData 0.7 has them.
        if "categories" in node.attrs and older in root:
            return _decoding(lambda rows: node[rows], _whole(file, older))
        return lambda rows: plain_entries(node[rows])
    if "codes" in node:
        return _decoding(file.child(node, "codes").__getitem__, _whole(file, f"{key}/categories"))
    values, mask = file.child(node, "values"), file.child(node, "mask")
    return lambda rows: [
        None if is_missing else item
        for item, is_missing in zip(plain_entries(values[rows]), mask[rows], strict=True)
    ]


def _field(file: Container, key: str, name: str, stack: contextlib.ExitStack) -> Entries:
    root = file.root(stack)
    records = file.child(root, key)
    if (categories := f"uns/{name}_categories") in root and records.dtype[name].kind == "i":
        return _decoding(lambda rows: records[rows][name], _whole(file, categories))
    return lambda rows: plain_entries(records[rows][name])


def _whole(file: Container, key: str) -> list[Any]:
    with contextlib.ExitStack() as stack:
        return _entries(file, key, stack)(slice(None))


def _decoding(codes: Any, categories: list[Any]) -> Entries:
    """The code -1 stands for a missing entry."""
    padded = [*categories, None]
    return lambda rows: [padded[code] for code in np.asarray(codes(rows)).tolist()]
