"""A warm call skips planning and packing: it repeats the launches of an earlier one like it."""

import contextlib
import functools
import inspect
import threading
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, cast

from gpusketch.arrays import capture

from . import recording
from .arrays import current_stream
from .plans.device import forget_too
from .recording import Recording, Replay

P = ParamSpec("P")
# A replay keeps its tables alive after the cache has let them go, so replays have a budget too.
_BUDGET_BYTES = 64 << 20
_REPLAY_BYTES = 64 << 10  # Bounds their number.
_MOST_TABLE_BYTES = 8 << 20  # With more, the kernels take far longer than the host.
_ALIGNMENT = 16  # All that a kernel's choice of loads depends on.


class _Replays(dict[Hashable, Replay | None]):
    """By call; None for one that cannot be repeated. A full store starts afresh."""

    def __init__(self) -> None:
        self._lock, self._size = threading.Lock(), 0

    def add(self, key: Hashable, replay: Replay | None) -> None:
        size = sum(table.nbytes for table in replay.tables) if replay else 0
        if size > _MOST_TABLE_BYTES:
            replay, size = None, 0
        with self._lock:
            if self._size + size > _BUDGET_BYTES:
                self.cache_clear()
            self[key] = replay
            self._size += size + _REPLAY_BYTES

    def cache_clear(self) -> None:
        self.clear()
        self._size = 0


_replays = _Replays()
forget_too(_replays)


def repeatable(primitive: Callable[P, bool]) -> Callable[P, None]:
    """Make warm calls of a primitive cheap. They pass every argument by position.

    The primitive reads ``X`` or ``Y``, writes its last argument, and can hash the others. It
    returns whether all its work on the device was launches of our kernels. Such a call is repeated
    if those used no other arrays than `recording.scratch` and `cached` gave.
    """
    names = list(inspect.signature(primitive).parameters)
    at, run = names.index("X" if "X" in names else "Y"), cast(Callable[..., bool], primitive)

    @functools.wraps(primitive)
    def call(*arguments: Any) -> None:
        if outer := recording.current.recording:
            outer.is_whole &= run(*arguments)
            return
        X, out, stream = arguments[at], arguments[-1], current_stream()
        if stream[1] and capture.is_capturing():  # A graph must take hold of its tables.
            run(*arguments)
            return
        source, target = X.data.ptr, out.data.ptr
        key = (
            (run, stream, arguments[:at], arguments[at + 1 : -1], source == target),
            (X.shape, X.strides, X.dtype, source % _ALIGNMENT),
            (out.shape, out.strides, out.dtype, target % _ALIGNMENT),
        )
        if replay := _replays.get(key):
            replay(source, target)
        elif key in _replays:
            run(*arguments)
        else:
            with recording.into(made := Recording()):
                is_only_launches = run(*arguments)
            if is_only_launches and made.is_whole:
                with contextlib.suppress(KeyError):
                    replay = Replay(made, X, out)
            _replays.add(key, replay)

    return cast(Callable[P, None], call)
