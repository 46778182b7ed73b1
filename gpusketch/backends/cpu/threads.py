"""A thread pool of our own, because Numba's abort under concurrent callers or after a fork.

A sum is cut into parts by its shape alone, so results do not depend on the number of threads.
"""

import contextlib
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from gpusketch.arrays import Array, DType

from .vector import CACHE_LINE

T = TypeVar("T")

_TASK_COST = 1 << 20  # Roughly clock cycles: far more than handing a task to a thread takes.
_LONGEST_TASK_COST = 1 << 28  # Ctrl-C is heard between tasks.
_MOST_THREADS = 256
_FEWEST_TASKS, _MOST_PARTS = 4, 32
_PARTIAL_SUMS_BYTES = 32 << 20
_KEPT_SCRATCH_BYTES = 8 << 20

_local = threading.local()


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MOST_THREADS, "gpusketch")  # It starts threads only as needed.


_pool: ThreadPoolExecutor
_start_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_pool)


def thread_count() -> int:
    if text := os.environ.get("GPUSKETCH_NUM_THREADS"):
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"GPUSKETCH_NUM_THREADS must be a positive integer, not {text!r}")
        return int(text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Dask and joblib set this in their workers, to share the cores out.
    shared = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores or 1, int(shared) or 1) if shared.isdecimal() else cores or 1


def for_each(work: Callable[[T], None], items: Sequence[T]) -> None:
    if len(items) < 2 or getattr(_local, "is_busy", False):
        for item in items:
            work(item)
        return
    waiting = list(reversed(items))
    errors = np.geterr()

    def drain() -> None:
        _local.is_busy = True
        try:
            with np.errstate(**errors):
                while True:
                    try:
                        item = waiting.pop()
                    except IndexError:
                        return
                    work(item)
        finally:
            waiting.clear()  # After an error or Ctrl-C, the other threads stop too.
            _local.is_busy = False

    def help_out(working: threading.Lock) -> None:
        with working:
            try:
                drain()
            except BaseException as error:
                failures.append(error)

    # Locks, not futures: `submit` may queue its work and still raise. A late helper finds no items.
    failures: list[BaseException] = []
    locks = [threading.Lock() for _ in range(min(thread_count(), len(items)) - 1)]
    with contextlib.suppress(RuntimeError):  # The interpreter is exiting, or is out of threads.
        for lock in locks:
            _pool.submit(help_out, lock)
    try:
        drain()
    finally:
        for lock in locks:
            with lock:
                pass
    if failures:
        raise failures[0]


def for_spans(
    work: Callable[[int, int], None], count: int, cost_each: float, unit: int = 1
) -> None:
    """Call ``work(start, stop)`` on spans, from multiples of ``unit``, that cover ``count``."""
    if count * cost_each <= _TASK_COST:
        work(0, count)
    else:
        for_each(lambda span: work(*span), _shrinking_spans(count, cost_each, unit))


def sum_over_columns(
    work: Callable[[slice, int, int, Array], None],
    out: Array,
    columns: range,
    row_cost: float,
    row_unit: int,
    finest_unit: int | None = None,
) -> None:
    """Fill ``out`` by ``work(rows, first, last, result)``, which sketches those columns alone.

    Rows are shared out in multiples of ``row_unit``. Where that gives few tasks, columns are too,
    at multiples of ``columns.step``, and the partial results are added in order. Where threads
    would still be idle, rows are shared out in multiples of ``finest_unit``.
    """
    n_rows, first, last, unit = len(out), columns.start, columns.stop, columns.step
    if n_rows * row_cost <= _TASK_COST:
        work(slice(None), first, last, out)
        return
    row_step = _span(n_rows, row_cost, row_unit, _MOST_PARTS)
    n_parts = _n_parts(-(-n_rows // row_step), row_cost, out)
    origin = first - first % unit
    step = _span(last - origin, min(row_step, n_rows) * row_cost / (last - first), unit, n_parts)
    starts = range(origin, last, step)
    # Not `scratch`: after Ctrl-C, a helper may still be writing here when the next call begins.
    results = [out, *np.empty((len(starts) - 1, *out.shape), out.dtype)]

    def run(task: tuple[slice, int, Array]) -> None:
        rows, start, result = task
        work(rows, max(start, first), min(start + step, last), result[rows])

    if finest_unit and len(starts) * -(-n_rows // row_unit) < thread_count():
        row_unit = _span(n_rows, row_cost, finest_unit, -(-thread_count() // len(starts)))
    spans = _shrinking_spans(n_rows, row_cost / len(starts), row_unit)
    parts = list(zip(starts, results, strict=True))
    for_each(run, [(slice(*span), *part) for span in spans for part in parts])

    def add(top: int, bottom: int) -> None:
        for partial in results[1:]:
            out[top:bottom] += partial[top:bottom]

    if len(results) > 1:
        for_spans(add, n_rows, len(results) * out.shape[1])


def _n_parts(n_row_tasks: int, row_cost: float, out: Array) -> int:
    """Each part's sums cost a few cycles an output, which matters less while tasks are scarce."""
    affordable = int(row_cost) // (16 * out.shape[1])
    affordable = max(affordable // 4, min(affordable, _FEWEST_TASKS // n_row_tasks))
    return max(1, min(affordable, _MOST_PARTS // n_row_tasks, _PARTIAL_SUMS_BYTES // out.nbytes))


def _shrinking_spans(count: int, cost_each: float, unit: int) -> list[tuple[int, int]]:
    """Long spans first, since each costs a turn at the GIL; short ones last, to finish together."""
    spans, start, shares = [], 0, 2 * thread_count()
    while start < count:
        step = min(
            _span(count - start, cost_each, unit, shares),
            _LONGEST_TASK_COST // cost_each // unit * unit + unit,
        )
        spans.append((start, min(start + int(step), count)))
        start = spans[-1][1]
    return spans


def _span(count: int, cost_each: float, unit: int, most: int) -> int:
    wanted = max(int(_TASK_COST / cost_each), -(-count // most), 1)
    return -(-wanted // unit) * unit


def aligned(count: int, dtype: DType) -> Array:
    """Uninitialised memory that starts on a cache line."""
    raw = np.empty(count * dtype.itemsize + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + count * dtype.itemsize].view(dtype)


def scratch(name: str, count: int, dtype: DType) -> Array:
    """At least ``count`` aligned items that this thread may use until it next asks by ``name``."""
    kept = vars(_local)
    array = kept.get(key := name + dtype.char)
    if array is None or len(array) < count:
        array = aligned(count, dtype)
        if array.nbytes <= _KEPT_SCRATCH_BYTES:
            kept[key] = array
    return array
