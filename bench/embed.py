"""``python -m bench.embed``: the memory, throughput and start-up time of `gpusketch embed`."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gpusketch as gs
from gpusketch.benchmark.timing import medians, settled_host_seconds
from gpusketch.operators.kinds import create

MIB = 1 << 20
_READ_BYTES = 16 * MIB
# The child reports its own high-water mark: ru_maxrss would inherit this process's.
_REPORT_PEAK = """
import gpusketch.cli
try:
    gpusketch.cli.main()
finally:
    print(*(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def write_input(path: Path, n_bytes: int, width: int) -> None:
    n_rows = max(1, n_bytes // (4 * width))
    block = np.random.default_rng(0).standard_normal((1 + _READ_BYTES // (4 * width), width), "f4")
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (n_rows, width)}
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, n_rows, len(block)):
            file.write((block[: n_rows - start] + start / n_rows).data)
        file.flush()
        os.fsync(file.fileno())  # Or its write-back would compete with the output's.


def read_through(path: Path) -> None:
    """The fastest plain read: into one buffer, so without page faults."""
    buffer = bytearray(_READ_BYTES)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def write_synced(path: Path, array: np.ndarray) -> None:
    with path.open("wb") as file:
        file.write(array.data)
        file.flush()
        os.fsync(file.fileno())


def run_python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def peak_mib(*command: object) -> float:
    """The resident memory of a ``gpusketch`` command at its highest. Linux only."""
    return int(run_python("-c", _REPORT_PEAK, *command)) / 1024


def measure(folder: Path, settings: argparse.Namespace) -> dict[str, float]:
    large, quarter, small, output = (folder / f"{name}.npy" for name in ("l", "q", "s", "out"))
    n_bytes = int(settings.gib * 2**30)
    for path, size in ((large, n_bytes), (quarter, n_bytes // 4), (small, MIB)):
        write_input(path, size, settings.features)
    flags = ["--dim", settings.dim, "--method", settings.method, "--backend", settings.backend]

    def command(path: Path) -> list[object]:
        return ["embed", path, output, "--force", *flags]

    def timed(runs: dict[str, Callable[[], object]]) -> dict[str, float]:
        for warm_up in runs.values():
            remove_output()
            warm_up()
        return medians(runs, settings.repeats, settled_host_seconds, remove_output)

    def remove_output() -> None:
        output.unlink(missing_ok=True)

    figures = timed(
        {
            "help_seconds": lambda: run_python("-m", "gpusketch", "--help"),
            "small_seconds": lambda: run_python("-m", "gpusketch", *command(small)),
        }
    )
    if sys.platform == "linux":
        run_python("-m", "gpusketch", *command(quarter))  # Compiling is not what is measured.
        for name, path in (("peak_mib", large), ("quarter_peak_mib", quarter)):
            figures[name] = peak_mib(*command(path))

    sketch, backend = create(settings.method, settings.features, settings.dim), settings.backend
    X = np.load(large)
    Y = sketch.apply(X, backend=backend)
    figures |= timed(
        {
            "read_seconds": lambda: read_through(large),
            "sketch_seconds": lambda: sketch.apply(X, backend=backend),
            "write_seconds": lambda: write_synced(output, Y),
            "embed_seconds": lambda: gs.embed(large, sketch, output, backend=backend),
        }
    )
    gs.embed(large, sketch, output, backend=backend, force=True)
    np.testing.assert_allclose(np.load(output), Y, atol=1e-4 * np.abs(Y).max())
    longer = max(figures["read_seconds"], figures["sketch_seconds"])
    return {**figures, "embed_ratio": figures["embed_seconds"] / longer}


def report(figures: dict[str, float], gib: float) -> None:
    lines = [
        ("peak_mib", f"peak resident memory, {gib:g} GiB input", "MiB", 768),
        ("quarter_peak_mib", f"peak resident memory, {gib / 4:g} GiB input", "MiB", None),
        ("read_seconds", "reading the cached file", "s", None),
        ("sketch_seconds", "sketching it in memory", "s", None),
        ("write_seconds", "writing and syncing the result", "s", None),
        ("embed_seconds", "embed, with the output synced", "s", None),
        ("embed_ratio", "embed / the longer of reading and sketching", "x", 2),
        ("small_seconds", "gpusketch embed on a 1 MiB file", "s", 1.5),
        ("help_seconds", "gpusketch --help", "s", 0.3),
    ]
    for key, title, unit, target in lines:
        if key in figures:
            verdict = "met" if target and figures[key] < target else "MISSED"
            against = f"  target {target:g}: {verdict}" if target else ""
            print(f"{title:<46}{figures[key]:>9.2f} {unit:<4}{against}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.embed", description=__doc__)
    parser.add_argument("--gib", type=float, default=4, help="size of the input (default: 4)")
    parser.add_argument("--features", type=int, default=16384)
    parser.add_argument("--dim", type=int, default=1024)
    parser.add_argument("--method", default="sparse-sign")
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--folder", type=Path, help="where the files go (default: a temporary one)")
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    settings = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory(dir=settings.folder) as folder:
        figures = measure(Path(folder), settings)
    report(figures, settings.gib)
    if settings.json:
        settings.json.write_text(json.dumps(figures, indent=2) + "\n")


if __name__ == "__main__":
    main()
