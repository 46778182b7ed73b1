"""A file of named arrays and groups, whichever library opens it."""

import contextlib
import math
from abc import ABC, abstractmethod
from typing import Any

from gpusketch.datasets.common import BadInput, log
from gpusketch.datasets.reading.locations import Location

PARTS = ("data", "indices", "indptr")
_LARGEST_UNCHECKED_BYTES = 1 << 32
_MOST_COMPRESSED = 10**6


class Container(ABC):
    def __init__(self, location: Location) -> None:
        self.location, self.name = location, location.name
        self.linked: dict[str, Location] = {}
        """The other files that `child` and `check` have led to."""

    @abstractmethod
    def root(self, stack: contextlib.ExitStack) -> Any: ...

    @abstractmethod
    def child(self, group: Any, key: str) -> Any: ...

    @abstractmethod
    def check(self, name: str, array: Any) -> None:
        """Refuse, or warn of, entries that are not stored: the libraries read them as zeros."""

    def listed(self, group: Any, name: str) -> Any:
        """A member that is only being looked at; None if it cannot be opened."""
        return group.get(name)

    def node(self, key: str, stack: contextlib.ExitStack) -> Any:
        root = self.root(stack)
        return self.child(root, key) if key else root

    def parts(self, key: str, stack: contextlib.ExitStack) -> list[Any]:
        group = self.node(key, stack)
        return [self.child(group, part) for part in PARTS]


def is_array(node: Any) -> bool:
    return hasattr(node, "dtype")


def check_stored(
    name: str, array: Any, n_bytes: int, n_chunks: int, chunk: tuple[int, ...]
) -> None:
    """``array`` has ``n_chunks`` of the shape ``chunk`` on the disk, which take ``n_bytes``."""
    refuse_absurd_size(name, array, n_bytes)
    expected = math.prod(
        -(-size // max(1, step)) for size, step in zip(array.shape, chunk, strict=True)
    )
    if n_chunks < expected:
        log.warning(
            "%s lacks %s of its %s chunks, which are read as its fill value; "
            "that is right only if they were left out for holding nothing else",
            name,
            f"{expected - n_chunks:,}",
            f"{expected:,}",
        )


def refuse_absurd_size(name: str, array: Any, n_bytes: int) -> None:
    """A wrong shape would be read for days."""
    claimed = math.prod(array.shape) * array.dtype.itemsize
    if claimed > max(_LARGEST_UNCHECKED_BYTES, _MOST_COMPRESSED * n_bytes):
        raise BadInput(
            f"{name} claims the shape {array.shape}, or {claimed:,} bytes, but stores only "
            f"{n_bytes:,}: its header is wrong, or it was never written"
        )
