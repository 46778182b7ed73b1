"""A warm call skips planning and packing: it repeats the launches of an earlier one like it."""

import functools
import inspect
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, cast

from gpusketch.arrays import capture

from . import recording
from .arrays import current_stream
from .plans.device import forget_too
from .recording import Recording, Replay

P = ParamSpec("P")
_MOST_REPLAYS = 1024
_ALIGNMENT = 16  # All that a kernel's choice of loads depends on.


class _Replays(dict[Hashable, Replay | None]):
    """By call; None for one that cannot be repeated."""

    cache_clear = dict.clear


_replays = _Replays()
forget_too(_replays)


def repeatable(primitive: Callable[P, bool]) -> Callable[P, None]:
    """Make warm calls of a primitive cheap. They pass every argument by position.

    The primitive reads ``X`` or ``Y``, writes its last argument, and can hash the others. It
    returns whether all its work on the device was our kernels and cuFFT. Such a call is repeated
    if those used no other arrays than `recording.scratch` and `cached` gave.
    """
    names = list(inspect.signature(primitive).parameters)
    at, run = names.index("X" if "X" in names else "Y"), cast(Callable[..., bool], primitive)

    @functools.wraps(primitive)
    def call(*arguments: Any) -> None:
        if outer := recording.current.recording:
            if not run(*arguments):
                outer.give_up()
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
        if (replay := _replays.get(key)) and replay(source, target):
            return
        if replay is None and key in _replays:
            run(*arguments)
            return
        with recording.into(made := Recording(X, out)):
            is_only_launches = run(*arguments)
        if len(_replays) >= _MOST_REPLAYS:
            _replays.clear()
        _replays[key] = Replay(made) if is_only_launches and made.is_whole else None

    return cast(Callable[P, None], call)
