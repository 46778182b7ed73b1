"""Tell someone at a terminal why a first call takes seconds."""

import contextlib
import functools
import logging
import sys
from typing import Any

from numba.core import event


class _Listener(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        _say_once()

    def on_end(self, _: Any) -> None:
        pass


def if_compiling() -> contextlib.AbstractContextManager[Any]:
    """A context that gives the notice when Numba compiles, and not when its cache has the code."""
    if sys.stderr is None or not sys.stderr.isatty():
        return contextlib.nullcontext()
    listening: contextlib.AbstractContextManager[Any] = event.install_listener(
        "numba:compile", _Listener()
    )
    return listening


@functools.cache
def _say_once() -> None:
    logging.getLogger("gpusketch").info(
        "compiling CPU kernels for this kind and shape; later runs load them from disk"
    )
