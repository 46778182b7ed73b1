"""Zarr stores of version 2 or 3, AnnData's among them."""

import asyncio
import contextlib
import functools
from typing import Any

from gpusketch._extras import require
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading import retries
from gpusketch.datasets.reading.formats.container import Container, check_stored
from gpusketch.datasets.reading.formats.hierarchy import open_hierarchy
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table

OPTIONS = ("dataset", "layout")


class Zarr(Container):
    def root(self, stack: contextlib.ExitStack) -> Any:
        zarr, store = require("zarr"), self.location.path
        if store is None:
            store = _retrying_store().from_url(self.location.name, read_only=True)
        return _without_pickle(zarr.open(store, mode="r"))

    def child(self, group: Any, key: str) -> Any:
        return _without_pickle(group[key])

    def check(self, name: str, array: Any) -> None:
        check_array(name, array, self.location)


def open_table(location: Location, options: ReadOptions) -> Table:
    return open_hierarchy(Zarr(location), options)


def check_array(name: str, array: Any, store: Location) -> None:
    """As `Container.check`. Zarr's own count of chunks walks over all that the shape claims."""
    sizes = [
        file.size
        for key, file in store.files(array.path).items()
        if key != "zarr.json" and not key.startswith(".")
    ]
    check_stored(name, array, sum(sizes), len(sizes), array.shards or array.chunks)


def _without_pickle(node: Any) -> Any:
    """Zarr would run a pickle codec that an array's metadata names."""
    if hasattr(node, "dtype"):
        metadata = node.metadata.to_dict()
        codecs = [metadata.get(key) for key in ("codecs", "filters", "compressor")]
        if "pickle" in repr(codecs).lower():
            raise BadInput(f"{node.store_path} holds pickled objects, which are never loaded")
    return node


@functools.cache
def _retrying_store() -> Any:
    base: Any = require("zarr.storage").FsspecStore

    class RetryingStore(base):  # type: ignore[misc]
        async def get(self, key: str, *arguments: Any, **keywords: Any) -> Any:
            for pause_after in retries.attempts(f"{self.path}/{key}"):
                try:
                    return await super().get(key, *arguments, **keywords)
                except Exception as error:
                    await asyncio.sleep(pause_after(error))
            return None

    return RetryingStore
