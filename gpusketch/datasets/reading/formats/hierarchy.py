"""What HDF5 and Zarr share: named arrays, and groups that store a sparse matrix."""

import contextlib
import functools
import re
from collections.abc import Iterator
from typing import Any

from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.formats import annotations
from gpusketch.datasets.reading.formats.choosing import choose_array
from gpusketch.datasets.reading.formats.container import PARTS, Container, is_array
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.sliced import CompressedTable, DenseTable, check_compressed
from gpusketch.datasets.reading.table import Table
from gpusketch.datasets.reading.views import Transposed

_DEEPEST = 16  # HDF5 links can form a loop.


def open_hierarchy(file: Container, options: ReadOptions) -> Table:
    with contextlib.ExitStack() as stack:
        root = file.node("", stack)
        key = options.dataset.strip("/") if options.dataset else annotations.usual_matrix(root)
        if (
            is_array(root)
            or key is None
            or key not in root
            or not _shape(file, file.child(root, key))
        ):
            key = choose_array(file.name, dict(_shapes(file, root, "", 0)), options)
        table = _table(file, key, options, stack)
        if not is_array(root):
            annotations.annotate(table, file, root, key, options)
        table.linked = list(file.linked.values())
        return table


def _shape(file: Container, node: Any) -> tuple[int, ...] | None:
    """That of an array, or of a group that stores a sparse matrix; None for other groups."""
    if is_array(node):
        return tuple(getattr(node, "shape", None) or ())
    if not all(part in node for part in PARTS):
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
            if (child := file.listed(node, name)) is not None:
                yield from _shapes(file, child, f"{key}/{name}".lstrip("/"), depth + 1)


def _table(file: Container, key: str, options: ReadOptions, stack: contextlib.ExitStack) -> Table:
    node = file.node(key, stack)
    name = f"{file.name}:{key}" if key else file.name
    if is_array(node):
        file.check(name, node)
        return DenseTable(name, functools.partial(file.node, key), node)
    shape, parts = _shape(file, node) or (), file.parts(key, stack)
    for part, array in zip(PARTS, parts, strict=True):
        file.check(f"{name}/{part}", array)
    data, indices, indptr = parts
    by_columns = _layout(name, file, node, shape, options.layout) == "csc"
    stored = shape[::-1] if by_columns else shape
    opener = functools.partial(file.parts, key)
    table = CompressedTable(name, opener, stored, data.dtype, data.shape[0])
    check_compressed(name, table.n_rows, data, indices, indptr)
    return Transposed(table, is_storage=True) if by_columns else table


def _layout(
    name: str, file: Container, group: Any, shape: tuple[int, ...], given: str | None
) -> str:
    """Whether indptr runs over the rows, "csr", or over the columns, "csc"."""
    statements = [group.attrs.get(key) for key in ("encoding-type", "h5sparse_format", "format")]
    if "format" in group:
        statements.append(file.child(group, "format")[...])
    if "barcodes" in group:  # 10x Genomics stores columns.
        statements.append("csc")
    stated = re.search("cs[rc]", str(statements).lower())
    if stated and given not in (None, stated[0]):
        raise BadInput(f"{name} is stored as {stated[0]}, which contradicts --layout {given}")
    if layout := given or (stated and stated[0]):
        return layout
    if len(shape) == 2 and shape[0] == shape[1]:
        raise BadInput(
            f"{name} is square, and does not say whether it stores its rows or its columns; "
            "pass --layout csr or --layout csc"
        )
    return "csc" if file.child(group, "indptr").shape == (shape[-1] + 1,) else "csr"
