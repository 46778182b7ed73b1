"""Interleaved timing, on the host's clock or with CUDA events."""

import math
import statistics
import time
import timeit
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

from gpusketch.benchmark.cases import Run

K = TypeVar("K", bound=Hashable)
Clock = Callable[[Run], float]

_FEWEST_RUNS = 3
_SECONDS_FOR_EACH = 20.0
_SHORTEST_SAMPLE = 0.03  # Seconds.
_FILLER_BYTES = 256 << 20  # Beyond any cache, so that no run finds its input there.
_FASTEST_FILL = 4e12  # Bytes a second.
_MOST_FILLS = 64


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


def repeated_host_seconds(run: Run) -> float:
    """For calls so quick that one alone would mostly time the waking of threads and caches."""
    once = settled_host_seconds(run)
    if once > _SHORTEST_SAMPLE:
        return once
    count = math.ceil(_SHORTEST_SAMPLE / host_seconds(run))
    return timeit.timeit(run, number=count) / count


def device_seconds(run: Run, lead: float) -> float:
    """The device's time alone, for a call that takes Python ``lead`` seconds to queue.

    Filling memory keeps the device busy for that long, so it finds the whole call waiting.
    """
    import cupy

    start, stop = cupy.cuda.Event(), cupy.cuda.Event()
    filler = cupy.empty(_FILLER_BYTES, "uint8")
    for _ in range(min(_MOST_FILLS, math.ceil(2 * lead * _FASTEST_FILL / _FILLER_BYTES))):
        filler.fill(0)
    start.record()
    run()
    stop.record()
    stop.synchronize()
    return float(cupy.cuda.get_elapsed_time(start, stop)) / 1000


def python_seconds(run: Run) -> float:
    """How long a call on an idle GPU keeps the host, which includes any wait for the device."""
    import cupy

    stream = cupy.cuda.get_current_stream()
    stream.synchronize()
    seconds = host_seconds(run)
    stream.synchronize()
    return seconds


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
