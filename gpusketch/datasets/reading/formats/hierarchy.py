"""What HDF5 and Zarr share: named arrays, sparse groups, and AnnData's names of rows."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusketch.datasets.common import log
from gpusketch.datasets.reading.formats.arrays import CompressedTable, DenseTable, check_compressed
from gpusketch.datasets.reading.formats.choosing import choose_array
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Allocator, BadInput, Block, Opener, Table, listing
from gpusketch.datasets.reading.views import Transposed

_PARTS = ("data", "indices", "indptr")
_DEEPEST = 16  # HDF5 links can form a loop.
_LARGEST_UNCHECKED_BYTES = 1 << 32
_MOST_COMPRESSED = 10**6


class Container(NamedTuple):
    """A file, and how its library differs from the other."""

    name: str
    open: Opener
    """Gives the root."""
    child: Callable[[Any, str], Any]
    stored_bytes: Callable[[Any], float]

    def node(self, key: str, stack: contextlib.ExitStack) -> Any:
        root = self.open(stack)
        return self.child(root, key) if key else root

    def parts(self, key: str, stack: contextlib.ExitStack) -> list[Any]:
        group = self.node(key, stack)
        return [self.child(group, part) for part in _PARTS]


def open_hierarchy(file: Container, options: ReadOptions) -> Table:
    with contextlib.ExitStack() as stack:
        root = file.node("", stack)
        is_annotated = not _is_array(root) and "obs" in root and "var" in root
        key = options.dataset.strip("/") if options.dataset else None
        if key is None and is_annotated and "X" in root:
            key = "X"
        if (
            _is_array(root)
            or key is None
            or key not in root
            or not _shape(file, file.child(root, key))
        ):
            key = choose_array(file.name, dict(_shapes(file, root, "", 0)), key)
        table = _table(file, key, stack)
        node = file.node(key, stack)
        if options.transpose is None and not _is_array(node) and "barcodes" in node:
            log.warning("%s: its rows are genes; pass --transpose to embed the cells", table.name)
        if not is_annotated or key.split("/")[0] not in ("X", "layers", "obsm", "raw"):
            return table
        genes = "raw/var" if key.startswith("raw/") else "var"
        if not key.startswith("obsm/") and (names := _frame_column(file, root, genes, None)):
            table.names = _entries(file, file.child(root, names), slice(0, table.n_columns))
        if options.transpose:
            return table
        ids = _frame_column(file, root, "obs", options.id_column)
        return table if ids is None else _Named(table, file, ids)


def _is_array(node: Any) -> bool:
    return hasattr(node, "dtype")


def _shape(file: Container, node: Any) -> tuple[int, ...] | None:
    """That of an array, or of a group that stores a sparse matrix; None for other groups."""
    if _is_array(node):
        return tuple(getattr(node, "shape", None) or ())
    if not all(part in node for part in _PARTS):
        return None
    shape = node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
    if shape is None and "shape" in node:
        shape = file.child(node, "shape")[:]
    return None if shape is None else tuple(int(size) for size in shape)


def _shapes(
    file: Container, node: Any, key: str, depth: int
) -> Iterator[tuple[str, tuple[int, ...]]]:
    if (shape := _shape(file, node)) is not None:
        yield key, shape
    elif depth < _DEEPEST:
        for name in sorted(node.keys()):
            if (child := node.get(name)) is not None:
                yield from _shapes(file, child, f"{key}/{name}".lstrip("/"), depth + 1)


def _table(file: Container, key: str, stack: contextlib.ExitStack) -> Table:
    node = file.node(key, stack)
    name = f"{file.name}:{key}" if key else file.name
    if _is_array(node):
        _refuse_absurd_size(name, file, node)
        return DenseTable(name, functools.partial(file.node, key), node)
    shape, (data, indices, indptr) = _shape(file, node) or (), file.parts(key, stack)
    _refuse_absurd_size(name, file, indptr)
    layout = node.attrs.get("encoding-type", node.attrs.get("h5sparse_format"))
    # 10x Genomics names no layout, and stores columns.
    by_columns = layout is None or "csc" in str(layout)
    stored = shape[::-1] if by_columns else shape
    opener = functools.partial(file.parts, key)
    table = CompressedTable(name, opener, stored, data.dtype, data.shape[0])
    check_compressed(name, table.n_rows, data, indices, indptr)
    return Transposed(table, is_storage=True) if by_columns else table


def _refuse_absurd_size(name: str, file: Container, array: Any) -> None:
    """Chunks that were never written read as zeros, so a wrong shape would be read for days."""
    claimed = math.prod(array.shape or ()) * array.dtype.itemsize
    if claimed > _LARGEST_UNCHECKED_BYTES:
        stored = file.stored_bytes(array)
        if claimed > _MOST_COMPRESSED * stored:
            raise BadInput(
                f"{name} claims the shape {array.shape}, or {claimed:,} bytes, but stores only "
                f"{stored:,}: its header is wrong, or it was never written"
            )


def _frame_column(file: Container, root: Any, key: str, wanted: str | int | None) -> str | None:
    """The key of a column of an AnnData data frame, by default of its index."""
    frame = root.get(key)
    if frame is None or _is_array(frame) or "_index" not in frame.attrs:
        return None
    index = frame.attrs["_index"]
    if wanted is not None and str(wanted) not in frame:
        known = listing(sorted(frame.keys()))
        raise BadInput(f"{file.name} has no column {wanted!r} in {key}; it has {known}")
    return f"{key}/{index if wanted is None else wanted}"


def _entries(file: Container, column: Any, rows: slice) -> list[Any]:
    """Part of a plain, categorical or nullable column; a missing entry is empty text."""
    if _is_array(column):
        items = np.asarray(column[rows]).tolist()
        return [item.decode() if isinstance(item, bytes) else item for item in items]

    def part(name: str, span: slice = rows) -> list[Any]:
        return _entries(file, file.child(column, name), span)

    if "codes" in column:
        categories = [*part("categories", slice(None)), ""]
        return [categories[code] for code in part("codes")]
    pairs = zip(part("values"), part("mask"), strict=True)
    return ["" if is_missing else item for item, is_missing in pairs]


class _Named(Table):
    """``inner``, carrying a column of the file as the ids."""

    roles = ("id",)

    def __init__(self, inner: Table, file: Container, key: str) -> None:
        super().__init__(inner.name, inner.n_rows, inner.n_columns, inner.dtype)
        self._inner, self._file, self._key = inner, file, key
        self.nonzeros, self.names, self.grain = inner.nonzeros, inner.names, inner.grain
        self.slices_columns, self.is_seekable = inner.slices_columns, inner.is_seekable

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        ids = _entries(self._file, self._handle, rows)
        if len(ids) != rows.stop - rows.start:
            raise ValueError(f"{self._key} is shorter than the matrix")
        return Block(self._inner.read(rows, columns, empty).values, {"id": ids})

    def close(self) -> None:
        super().close()
        self._inner.close()

    def _open(self, stack: contextlib.ExitStack) -> Any:
        return self._file.node(self._key, stack)
