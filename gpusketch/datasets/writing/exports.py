"""Copy finished results into the formats that can only be written from start to end."""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpusketch._extras import require
from gpusketch.arrays import DType
from gpusketch.datasets.common import EMBEDDING, ROLES, log
from gpusketch.datasets.writing.stores import NpyStore, Store, npy_header

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", re.ASCII)


def carried_dtypes(store: Store) -> dict[str, DType]:
    """For each carried column, integers, floats or text: the first that holds it exactly.

    A missing entry is NaN among numbers, and empty among text.
    """
    kinds: dict[str, set[type]] = {role: set() for role in store.roles}
    longest, low, high = (dict.fromkeys(store.roles, 0) for _ in range(3))
    for batch in range(store.n_batches if store.roles else 0):
        for role, items in store.carried(batch).items():
            kinds[role].update(map(type, items))
            longest[role] = max(longest[role], *map(len, map(str, items)))
            integers = [item for item in items if isinstance(item, int)]
            low[role], high[role] = min([low[role], *integers]), max([high[role], *integers])

    def choose(role: str) -> str:
        if kinds[role] == {bool} and role not in ROLES:
            return "?"
        if kinds[role] <= {int, bool}:
            for code in ("i8", "u8"):
                if np.iinfo(code).min <= low[role] and high[role] <= np.iinfo(code).max:
                    return code
        elif str not in kinds[role] and max(-low[role], high[role]) <= 2**53:
            return "f8"
        return f"U{max(1, longest[role])}"

    return {role: np.dtype(choose(role)) for role in store.roles}


def write_companion(path: Path, store: Store, role: str, dtype: DType) -> None:
    with path.open("wb") as file:
        file.write(npy_header((store.n_rows,), dtype))
        for batch in range(store.n_batches):
            items = store.carried(batch)[role]
            step = 1 + (1 << 24) // dtype.itemsize  # One long id pads all the others.
            for start in range(0, len(items), step):
                file.write(_converted(items[start : start + step], dtype).astype(dtype).tobytes())


def write_hdf5(path: Path, store: NpyStore) -> None:
    h5py, dtypes = require("h5py"), carried_dtypes(store)
    # A Python file object reports a full disk as the OSError that it is.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        matrix = file.create_dataset(EMBEDDING, (store.n_rows, store.shape[-1]), store.dtype)
        for role, dtype in dtypes.items():
            stored = h5py.string_dtype() if dtype.kind == "U" else dtype
            file.create_dataset(role, (store.n_rows,), stored)
        for batch, (values, carried) in enumerate(_batches(store, dtypes)):
            matrix[store.rows_of(batch)] = values
            for role, items in carried.items():
                file[role][store.rows_of(batch)] = items


def write_parquet(path: Path, store: NpyStore) -> None:
    arrow, dtypes, width = require("pyarrow"), carried_dtypes(store), store.shape[-1]
    vector = arrow.list_(arrow.from_numpy_dtype(store.dtype), width)
    schema = arrow.schema([*_arrow_fields(dtypes), (EMBEDDING, vector)])
    open_writer = require("pyarrow.parquet").ParquetWriter
    with (
        path.open("wb") as file,
        open_writer(file, schema, use_dictionary=False, write_page_checksum=True) as writer,
    ):
        for values, carried in _batches(store, dtypes):
            vectors = arrow.FixedSizeListArray.from_arrays(values.ravel(), width)
            writer.write_table(arrow.table({**carried, EMBEDDING: vectors}, schema))


def write_csv(path: Path, store: NpyStore) -> None:
    arrow, arrow_csv, dtypes = require("pyarrow"), require("pyarrow.csv"), carried_dtypes(store)
    printed = np.dtype("f4") if store.dtype == np.float16 else store.dtype
    number, n_defused = arrow.from_numpy_dtype(printed), 0
    numbers = [(f"y{k}", number) for k in range(store.shape[-1])]
    schema = arrow.schema([*_arrow_fields(dtypes), *numbers])
    delimiter = "\t" if path.suffix == ".tsv" else ","
    options = arrow_csv.WriteOptions(include_header=False, delimiter=delimiter)
    with path.open("wb") as file:
        names = (f'"{name}"' if delimiter in name else name for name in schema.names)
        file.write(f"{delimiter.join(names)}\n".encode())
        for values, carried in _batches(store, dtypes):
            texts = [list(map(_defused, items)) for items in carried.values()]
            pairs = zip(itertools.chain(*texts), itertools.chain(*carried.values()), strict=True)
            n_defused += sum(isinstance(new, str) and new != old for new, old in pairs)
            table = arrow.table([*texts, *np.ascontiguousarray(values.T, printed)], schema=schema)
            arrow_csv.write_csv(table, file, options)
    if n_defused:
        log.warning(
            "%s of the carried entries start with an added apostrophe, or a spreadsheet would run "
            "them as formulas; remove it before joining, or write Parquet instead",
            f"{n_defused:,}",
        )


EXPORTS: dict[str, Callable[[Path, NpyStore], None]] = {
    "hdf5": write_hdf5,
    "parquet": write_parquet,
    "csv": write_csv,
}


def _batches(store: NpyStore, dtypes: dict[str, DType]) -> Iterator[tuple[Any, dict[str, Any]]]:
    for batch, values in enumerate(store.read()):
        carried = store.carried(batch)
        yield values, {role: _converted(carried[role], dtype) for role, dtype in dtypes.items()}


def _converted(items: list[Any], dtype: DType) -> Any:
    if dtype.kind == "U":
        return np.array(["" if x is None else str(x).replace("\0", "") for x in items], object)
    return np.array(items, dtype)


def _arrow_fields(dtypes: dict[str, DType]) -> list[tuple[str, Any]]:
    return [(role, require("pyarrow").from_numpy_dtype(dtype)) for role, dtype in dtypes.items()]


def _defused(item: Any) -> Any:
    """A leading apostrophe makes a spreadsheet show text that it would run as a formula."""
    if isinstance(item, str) and _FORMULA.match(item) and not _PLAIN_NUMBER.fullmatch(item):
        return f"'{item}"
    return item
