"""Argument checks whose errors give the numbers and the nearest valid value."""

import math
import numbers
import os
from collections.abc import Collection
from pathlib import Path

import numpy as np


def integer(name: str, value: object, low: int, high: int | None = None, why: str = "") -> int:
    """``value`` as an int in [low, high]; ``why`` explains the upper limit."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    number = int(value)
    if number < low:
        raise ValueError(f"{name}={number} is too small; the nearest valid value is {low}")
    if high is not None and number > high:
        reason = f" ({why})" if why else ""
        raise ValueError(f"{name}={number} is too large{reason}; the nearest valid value is {high}")
    return number


def real(name: str, value: object) -> float:
    """``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown; choose from {', '.join(choices)}")
    return value


def fits_in_memory(what: str, n_bytes: int) -> None:
    """Refuse now what the kernel would grant lazily and kill the process for later."""
    if n_bytes > 1 << 28 and n_bytes > (limit := _host_memory()):
        raise MemoryError(
            f"{what} needs {n_bytes / 2**30:,.1f} GiB, "
            f"but this machine has {limit / 2**30:,.1f} GiB of memory"
        )


def _host_memory() -> float:
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows refuses oversized allocations by itself.
        return math.inf
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
