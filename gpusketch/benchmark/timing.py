"""Interleaved timing, on the host's clock or with CUDA events."""

import statistics
import time
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

from gpusketch.benchmark.cases import Run

K = TypeVar("K", bound=Hashable)
Clock = Callable[[Run], float]

_FEWEST_RUNS = 3
_SECONDS_FOR_EACH = 20.0


def host_seconds(run: Run) -> float:
    start = time.perf_counter()
    result = run()
    elapsed = time.perf_counter() - start
    del result  # Freeing the result is not part of making it.
    return elapsed


def settled_host_seconds(run: Run) -> float:
    # BLAS and OpenMP threads spin for a while after a call, and would slow whoever runs next.
    time.sleep(0.15)
    return host_seconds(run)


def device_seconds(run: Run) -> float:
    import cupy

    start, stop = cupy.cuda.Event(), cupy.cuda.Event()
    cupy.cuda.get_current_stream().synchronize()
    start.record()
    run()
    stop.record()
    stop.synchronize()
    return float(cupy.cuda.get_elapsed_time(start, stop)) / 1000


def medians(
    runs: Mapping[K, Run], repeats: int, clock: Clock, reset: Run = lambda: None
) -> dict[K, float]:
    """Take turns among runs that are already warm. A very slow one gets fewer turns."""
    samples: dict[Run, list[float]] = {run: [] for run in runs.values()}
    for turn in range(repeats):
        for run, seconds in samples.items():
            if turn < _FEWEST_RUNS or sum(seconds) < _SECONDS_FOR_EACH:
                reset()
                seconds.append(clock(run))
    return {name: statistics.median(samples[run]) for name, run in runs.items()}
