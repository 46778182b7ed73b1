"""Results as text, JSON and a plot."""

import dataclasses
import itertools
import json
import math
from pathlib import Path

from gpusketch._extras import require
from gpusketch.benchmark.cases import YARDSTICKS, Shape
from gpusketch.benchmark.measure import Result
from gpusketch.diagnostics.environment import describe_environment


def describe(result: Result) -> str:
    python, transfers = result.python_seconds, result.seconds_with_transfers
    lines = [
        f"  {result.method:<16}{1000 * result.seconds:9.2f} ms"
        f"  {result.rows_per_second:11,.0f} rows/s"
        f"  {result.gigabytes_per_second:6.1f} GB/s  {result.multiple_of_read_once:5.2f}x read-once"
        f"  {result.working_bytes / 2**20:4.0f} MiB"
        + (f"  ({result.path})" if result.path else ""),
        *([f"    {1e6 * python:.0f} us of Python to queue it"] if python else []),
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
    """A line for each workload and shape, with a mark for each kind in two panels."""
    labels = [f"{r.workload}: {Shape(**r.shape)}".replace(", float32", "") for r in results]
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    size = 11, 1.6 + 0.3 * len(places)
    figure = require("matplotlib.figure").Figure(size, layout="constrained")
    reads, speedups = figure.subplots(ncols=2, sharey=True)
    for method, marker in zip(dict.fromkeys(r.method for r in results), itertools.cycle("osD^v")):
        own = [
            (r, places[label])
            for r, label in zip(results, labels, strict=True)
            if r.method == method
        ]
        style = {"marker": marker, "linestyle": "", "alpha": 0.85}
        lines = [place for _, place in own]
        reads.plot([r.multiple_of_read_once for r, _ in own], lines, label=method, **style)
        speedups.plot([_over_fastest_peer(r) for r, _ in own], lines, **style)
    reads.set_yticks(range(len(places)), list(places))
    reads.invert_yaxis()
    reads.set_xlabel("time over reading the input once\n(lower is better)")
    speedups.set_xlabel("speed over the fastest peer's\n(left of the line is a loss)")
    for axes in (reads, speedups):
        axes.axvline(1, color="black", linewidth=1)
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)
        axes.grid(alpha=0.3)
    title = f"Measured on the {backend} back end"
    figure.legend(title=title, loc="outside upper right", ncols=5, frameon=False)
    figure.savefig(path, dpi=100)


def _over_fastest_peer(result: Result) -> float:
    peers = [ratio for name, ratio in result.speedups.items() if name not in YARDSTICKS]
    return min(peers, default=math.nan)
