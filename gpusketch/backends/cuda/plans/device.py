"""What a plan knows of a device, and the arithmetic of filling one."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

from gpusketch.arrays import DType
from gpusketch.backends.cache import BUDGET_BYTES

F = TypeVar("F", bound=Callable[..., Any])
WARP = 32
THREADS = 256
"""The size of a block, for kernels that have no reason to choose."""
BATCH_ENTRIES = 1 << 22
"""Entries of a matrix that are drawn and sorted together, in some 150 MiB of scratch memory."""
SMALL_TABLE_BYTES = BUDGET_BYTES // 2
"""A larger table would crowd the others out of the common cache."""
_PARTS_BYTES = 64 << 20  # Partial results are scratch memory, so they get a fixed budget.
_memories: list[Any] = []


class Limits(NamedTuple):
    multiprocessors: int
    shared_bytes: int
    """The most that a block may ask for."""
    large_table_bytes: int
    """The budget of tables that grow with the length of a row, a share of the device's memory."""

    def can_keep(self, n_bytes: float) -> bool:
        """With a margin, since a table's size is an estimate until it is built."""
        return n_bytes <= max(SMALL_TABLE_BYTES, 0.8 * self.large_table_bytes)


A100 = Limits(108, 163 << 10, 5 << 30)


def remembered(choose: F) -> F:
    """Keep the recent answers of a pure function, so that a warm call does no planning."""
    _memories.append(functools.lru_cache(256)(choose))
    return cast(F, _memories[-1])


def forget_too(memory: Any) -> None:
    """Have `forget` call ``cache_clear`` on something else that depends on plans."""
    _memories.append(memory)


def forget() -> None:
    """Drop every remembered answer, as is needed after changing a threshold."""
    for memory in _memories:
        memory.cache_clear()


def real_bytes(dtype: DType) -> int:
    """The size of the numbers in which kernels sum an input of this dtype."""
    return max(4, dtype.itemsize)


def ceil_div(count: int, size: int) -> int:
    return -(-count // size)


def power_of_two(at_least: int, low: int = 1, high: int = 1 << 62) -> int:
    """The smallest power of two that reaches ``at_least``, held between ``low`` and ``high``."""
    return max(low, min(high, 1 << max(0, at_least - 1).bit_length()))


def lanes_for(run_length: int) -> int:
    """How many lanes share a sum of this many terms: eight terms each repay the shuffles."""
    return power_of_two(run_length // 8, high=WARP)


def share_out(n_steps: int, n_blocks: int, n_places: int, out_bytes: int) -> tuple[int, int]:
    """Split work into parts until ``n_blocks`` of each fill the places: (parts, steps in each)."""
    wanted = min(n_places // n_blocks, _PARTS_BYTES // out_bytes)
    steps = ceil_div(n_steps, max(1, wanted))
    return ceil_div(n_steps, steps), steps
