"""Results as text, JSON and a plot."""

import dataclasses
import json
from pathlib import Path

from gpusketch._extras import require
from gpusketch.benchmark.cases import Shape
from gpusketch.benchmark.measure import Result
from gpusketch.diagnostics.environment import describe_environment


def describe(result: Result) -> str:
    transfers = result.seconds_with_transfers
    lines = [
        f"  {result.method:<16}{1000 * result.seconds:9.2f} ms"
        f"  {result.rows_per_second:11,.0f} rows/s"
        f"  {result.gigabytes_per_second:6.1f} GB/s  {result.multiple_of_read_once:5.2f}x read-once"
        f"  {result.working_bytes / 2**20:4.0f} MiB"
        + (f"  ({result.path})" if result.path else ""),
        *([f"    {1000 * transfers:.2f} ms with transfers"] if transfers else []),
        *(
            f"    {speedup:.2f}x the speed of {name} ({1000 * result.peer_seconds[name]:.2f} ms)"
            for name, speedup in result.speedups.items()
        ),
    ]
    return "\n".join(lines)


def to_json(results: list[Result], backend: str) -> str:
    record = {
        "backend": backend,
        "environment": describe_environment(),
        "results": [dataclasses.asdict(result) for result in results],
    }
    return json.dumps(record, indent=2) + "\n"


def write_plot(results: list[Result], backend: str, path: Path) -> None:
    """Every time as a multiple of reading the input once, which puts all workloads on one axis."""
    figure = require("matplotlib.figure").Figure(
        (11, 1.3 + 0.32 * len(results)), layout="constrained"
    )
    axes = figure.subplots()
    series: dict[str, list[tuple[float, int]]] = {}
    for place, result in enumerate(results):
        for name, seconds in {"gpusketch": result.seconds, **result.peer_seconds}.items():
            series.setdefault(name, []).append((seconds / result.read_once_seconds, place))
    for name, points in series.items():
        axes.plot(*zip(*points, strict=True), "D" if name == "gpusketch" else "o", label=name)
    labels = [f"{result.method}: {Shape(**result.shape)}" for result in results]
    axes.set_yticks(range(len(results)), labels)
    axes.set(xscale="log", xlabel=f"time / reading the input once ({backend}; lower is better)")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)
