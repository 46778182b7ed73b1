"""Where results go while a run lasts. Any process may write any batch, in any order."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from gpusketch._extras import require
from gpusketch.arrays import DType
from gpusketch.datasets.common import Carried
from gpusketch.datasets.writing import disk


@dataclass(frozen=True)
class Store(ABC):
    folder: Path
    shape: tuple[int, ...]
    dtype: DType
    batch_rows: int
    roles: tuple[str, ...] = ()

    @property
    @abstractmethod
    def path(self) -> Path:
        """The array, which is a valid file of its format once every row is written."""

    @abstractmethod
    def create(self) -> None: ...

    @abstractmethod
    def is_as_created(self) -> bool:
        """Whether the array on the disk has this store's shape and dtype."""

    @abstractmethod
    def write_rows(self, start: int, values: Any) -> None: ...

    @abstractmethod
    def _files(self, batches: Iterable[int]) -> list[Path]:
        """The files and folders that these batches changed."""

    def tidy(self) -> None:  # noqa: B027
        """Remove what killed writers left in the array."""

    @property
    def n_rows(self) -> int:
        return self.shape[0] if len(self.shape) == 2 else 1

    @property
    def n_batches(self) -> int:
        return -(-self.n_rows // self.batch_rows)

    def rows_of(self, batch: int) -> slice:
        return slice(batch * self.batch_rows, min((batch + 1) * self.batch_rows, self.n_rows))

    def count_rows(self, batches: Iterable[int]) -> int:
        return sum(rows.stop - rows.start for rows in map(self.rows_of, batches))

    def write(self, batch: int, values: Any, carried: Carried) -> None:
        self.write_rows(batch * self.batch_rows, values)
        self.write_carried(batch, carried)

    def write_carried(self, batch: int, carried: Carried) -> None:
        if self.roles:
            disk.write_json(self._carried_path(batch), dict(carried))

    def has_carried(self, batch: int, carried: Carried) -> bool:
        return bool(disk.read_json(self._carried_path(batch)) == dict(carried))

    def carried(self, batch: int) -> Carried:
        carried: Carried | None = disk.read_json(self._carried_path(batch)) if self.roles else {}
        if carried is None:
            raise RuntimeError(f"{self.folder.parent} is damaged; remove it and start again")
        return carried

    def sync(self, batches: Iterable[int]) -> None:
        for path in (*self._files(batches), self.folder):
            disk.sync(path)

    def _carried_path(self, batch: int) -> Path:
        return self.folder / f"{batch}.json"


def npy_header(shape: tuple[int, ...], dtype: DType) -> bytes:
    header = io.BytesIO()
    fields = {"descr": npy_format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(header, fields)
    return header.getvalue()


class NpyStore(Store):
    @property
    def path(self) -> Path:
        return self.folder / "values.npy"

    def create(self) -> None:
        self.folder.mkdir()
        self.path.write_bytes(npy_header(self.shape, self.dtype))

    def is_as_created(self) -> bool:
        header = npy_header(self.shape, self.dtype)
        with self.path.open("rb") as file:
            return file.read(len(header)) == header

    def write_rows(self, start: int, values: Any) -> None:
        data = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8)
        disk.write_at(self.path, self._position(start), data.data)

    def read(self) -> Iterator[Any]:
        """Every batch in turn."""
        with self.path.open("rb") as file:
            file.seek(self._position(0))
            for rows in map(self.rows_of, range(self.n_batches)):
                count = (rows.stop - rows.start) * self.shape[-1]
                yield np.fromfile(file, self.dtype, count).reshape(-1, self.shape[-1])

    def _position(self, row: int) -> int:
        return len(npy_header(self.shape, self.dtype)) + row * self.shape[-1] * self.dtype.itemsize

    def _files(self, batches: Iterable[int]) -> list[Path]:
        return [self.path]


class ZarrStore(Store):
    """A chunk a batch, uncompressed because sketched rows are close to random bits."""

    @property
    def path(self) -> Path:
        return self.folder / "values.zarr"

    def create(self) -> None:
        self.folder.mkdir()
        require("zarr").create_array(
            self.path,
            shape=self.shape,
            chunks=(self.batch_rows, self.shape[-1])[-len(self.shape) :],
            dtype=self.dtype,
            compressors=None,
            chunk_key_encoding={"name": "default", "separator": "."},
            zarr_format=3,
        )
        disk.sync(self.path / "zarr.json")

    def is_as_created(self) -> bool:
        array = require("zarr").open_array(self.path, mode="r")
        return bool((array.shape, array.dtype) == (self.shape, self.dtype))

    def write_rows(self, start: int, values: Any) -> None:
        array = require("zarr").open_array(self.path, mode="r+")
        if len(self.shape) == 1:
            array[:] = values[0]
        else:
            array[start : start + len(values)] = values

    def tidy(self) -> None:
        for path in self.path.glob("*.partial"):
            path.unlink(missing_ok=True)

    def _files(self, batches: Iterable[int]) -> list[Path]:
        ending = ".0" * (len(self.shape) - 1)
        chunks = (self.path / f"c.{batch}{ending}" for batch in batches)
        return [*filter(Path.exists, chunks), self.path]  # A chunk of zeros has no file.
