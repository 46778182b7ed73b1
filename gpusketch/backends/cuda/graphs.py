"""Cached tables and plans, which must outlive any CUDA graph that refers to them."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import cupy

from gpusketch.arrays import capture, torch_memory
from gpusketch.backends.cache import TableCache

T = TypeVar("T")
# Nothing tells us when a graph is destroyed, so these stay for the life of the process.
_captured: dict[Hashable, Any] = {}


def look_up(
    cache: TableCache, key: Hashable, user: Hashable, build: Callable[[], T], writes: bool = False
) -> T:
    """The copy of a table that belongs to ``user``, a stream; for a graph, any stream's copy.

    PyTorch captures on another stream than the one that made the warm-up call. ``writes`` says
    that kernels write to the table, so that a graph must have it to itself.
    """
    place = key, cupy.cuda.runtime.getDevice()
    if not capture.is_capturing():

        def build_outside_torch() -> T:
            with torch_memory.own_allocator():
                return build()

        return cache.get((place, user), build_outside_torch)
    if place not in _captured:
        found = cache.find(lambda stored: stored[0] == place, remove=writes)
        if found is None:
            raise capture.refusal(
                "its tables are not on the GPU yet; make the same call once before the capture. "
                "If that was done, they are too large to keep, and the call must stay outside"
            )
        _captured[place] = found
    table: T = _captured[place]
    return table
