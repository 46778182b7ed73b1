"""Ask a server again after a failure that may pass."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from gpusketch.datasets.common import log

T = TypeVar("T")

_PAUSES = (0.1, 0.5, 2, 5, 15)


def attempts(name: str) -> Iterator[Callable[[Exception], float]]:
    """For each attempt, a function that gives the pause after its failure, or raises."""
    for pause in (*_PAUSES, None):

        def after(error: Exception, pause: float | None = pause) -> float:
            _raise_if_lasting(name, error)
            reason = str(error.__cause__ or error).partition(", url=")[0] or type(error).__name__
            if pause is None:
                message = f"no answer in {len(_PAUSES) + 1} attempts: {reason}"
                raise OSError(errno.EIO, message, name) from error
            log.info("%s: %s; trying again", name, reason)
            return pause

        yield after


def retried(name: str, request: Callable[[], T]) -> T:
    for pause_after in attempts(name):
        try:
            return request()
        except Exception as error:
            time.sleep(pause_after(error))
    raise AssertionError("the last attempt raises")


def _raise_if_lasting(name: str, error: Exception) -> None:
    if isinstance(error, ValueError | TypeError | ImportError | MemoryError):
        raise error
    cause = error.__cause__ or error
    status = getattr(cause, "status", None)
    # Over HTTP, fsspec reports every failure as a missing file.
    is_disguised = type(cause).__module__.startswith("aiohttp") or isinstance(cause, TimeoutError)
    if status in (404, 410) or (isinstance(error, FileNotFoundError) and not is_disguised):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name) from None
    if status in (401, 403):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name) from None
    if isinstance(error, PermissionError) or "Credentials" in type(error).__name__:
        raise PermissionError(errno.EACCES, str(error), name) from None
