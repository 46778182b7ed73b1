"""Look for cliffs on the CPU: vary one thing at a time, and compare with the peer at each point."""

import argparse
import dataclasses
import itertools
import timeit
from collections.abc import Iterator

import numpy as np

from gpusketch.benchmark import timing
from gpusketch.benchmark.cases import YARDSTICKS, Setting, Shape
from gpusketch.benchmark.measure import check
from gpusketch.benchmark.workloads import WORKLOADS
from gpusketch.operators.kinds import KINDS, create

SWEPT = ("sparse", "hadamard", "fourier", "fwht", "csr")
_BASE = Shape(rows=512, features=4096, components=256)
_ROWS = [10**k for k in range(7)]


def _points(workload: str) -> Iterator[tuple[str, Shape]]:
    def varied(**changes: int | str) -> Shape:
        return dataclasses.replace(_BASE, **changes)

    for rows in _ROWS:
        yield f"N = {rows}", varied(rows=rows, features=256, components=32)
    neighbours = (0,) if workload == "fwht" else (-1, 0, 1)
    for bits, step in itertools.product((6, 9, 12, 16, 20, 24), neighbours):
        n = 2**bits + step
        yield (
            f"n = {n}",
            varied(
                rows=512 if workload == "csr" else max(1, 2**22 >> bits),
                features=n,
                components=min(256, 2**bits // 4),
            ),
        )
    if workload != "fwht":
        for m in (16, 128, 1024, 8192, 65536):
            yield f"m = {m}", varied(rows=64, features=2**17, components=m)
        for d in (1, 2, 3, 8, 32, 64, 65, 256):
            yield f"d = {d}", varied(nnz=d)
    yield "float64", varied(dtype="float64")
    if workload != "csr":
        yield "float16", varied(dtype="float16")
        for dtype, d in itertools.product(
            ("float32", "float64"), (8,) if workload == "fwht" else (1, 8)
        ):
            yield f"Fortran {dtype}, d = {d}", varied(order="F", dtype=dtype, nnz=d)


def time_point(workload: str, shape: Shape) -> tuple[float, float | None]:
    """Seconds for our first method, and for the peer if there is one."""
    case = WORKLOADS[workload].build(workload, shape, Setting("cpu"))
    case = dataclasses.replace(case, entries=dict([next(iter(case.entries.items()))]))
    check(case)

    (entry,) = case.entries.values()
    others = {name: run for name, run in entry.rivals.items() if name not in YARDSTICKS}
    runs = {"ours": entry.run, **others, **case.peers}
    ours, *peers = timing.medians(runs, 3, timing.repeated_host_seconds, case.reset).values()
    return ours, min(peers, default=None)


def sweep(workload: str) -> None:
    seconds, ratios = {}, {}
    for label, shape in _points(workload):
        seconds[label], peer = time_point(workload, shape)
        line = f"{workload:<9}{label:<24}{1000 * seconds[label]:11.3f} ms"
        if peer is not None:
            ratios[label] = peer / seconds[label]
            line += f"{ratios[label]:8.2f}x the peer's speed"
        print(line, flush=True)
    growth = max(seconds[f"N = {10 * rows}"] / seconds[f"N = {rows}"] for rows in _ROWS[:-1])
    print(f"{workload}: ten times the rows costs at most {growth:.1f} times the time")
    if ratios:
        worst = min(ratios, key=ratios.__getitem__)
        print(f"{workload}: at worst {ratios[worst]:.2f}x the peer's speed, at {worst}\n")


def small_calls() -> None:
    x = np.ones(256, np.float32)
    for method in KINDS:
        sketch = create(method, 256, 32)
        best = np.median(
            timeit.repeat(lambda sketch=sketch: sketch.apply(x), number=2000, repeat=7)
        )
        print(f"one row of 256 -> 32, {method:<17}{best / 2000 * 1e6:6.1f} us")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m bench.sweep", description=__doc__)
    parser.add_argument("--only", choices=[*SWEPT, "small"], action="append")
    for name in parser.parse_args().only or [*SWEPT, "small"]:
        small_calls() if name == "small" else sweep(name)
