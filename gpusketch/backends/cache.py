"""Generated tables, kept under a memory budget."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")
BUDGET_BYTES = 384 << 20
_ENTRY_OVERHEAD_BYTES = 4096  # Bounds the number of tiny entries too.


class TableCache:
    """A thread-safe, least-recently-used store of arrays, or of tuples that hold arrays."""

    def __init__(self, budget: int = BUDGET_BYTES) -> None:
        self._budget = budget
        self._inherited: list[Any] = []
        self.clear()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._start_afresh)

    def _start_afresh(self) -> None:
        """Another thread may have been halfway through a change at the fork."""
        self._inherited.append(self._entries)  # Freeing a GPU's tables would call into CUDA.
        self.clear()

    def clear(self) -> None:
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._size = 0

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        value: T
        with self._lock:
            if (entry := self._entries.get(key)) is not None:
                self._entries.move_to_end(key)
                value = entry[0]
                return value
        value = build()  # Unlocked: two threads may both build, and get equal tables.
        size = _n_bytes(value) + _ENTRY_OVERHEAD_BYTES
        with self._lock:
            if size <= self._budget and key not in self._entries:
                self._entries[key] = (value, size)
                self._size += size
                while self._size > self._budget:
                    self._size -= self._entries.popitem(last=False)[1][1]
        return value

    def find(self, matches: Callable[[Any], bool], remove: bool = False) -> Any:
        """The most recently used value whose key matches, or None."""
        with self._lock:
            key = next(filter(matches, reversed(self._entries)), None)
            if key is None:
                return None
            if remove:
                self._size -= self._entries[key][1]
            return (self._entries.pop(key) if remove else self._entries[key])[0]


def _n_bytes(value: Any) -> int:
    if isinstance(value, tuple):
        return sum(map(_n_bytes, value))
    return int(getattr(value, "nbytes", 0))
