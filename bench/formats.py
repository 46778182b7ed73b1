"""``python -m bench.formats``: each streaming format's reading time and peak memory."""

import argparse
import itertools
import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.json
import pyarrow.parquet as pq

import gpusketch as gs
from bench.embed import MIB, peak_mib
from gpusketch.benchmark.timing import host_seconds, medians
from gpusketch.datasets.common import BATCH_BYTES
from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions

_MOST_MIB, _MOST_RATIO = 400, 1.4
_DISTINCT_LINES = 1024  # Printing numbers is slow, and a parser gains nothing from repeated lines.


def as_columns(X: np.ndarray) -> pa.Table:
    return pa.table({"id": np.arange(len(X)), **{f"f{k}": x for k, x in enumerate(X.T)}})


def as_lists(X: np.ndarray) -> pa.Table:
    lists = pa.ListArray.from_arrays(np.arange(0, X.size + 1, X.shape[1]), X.ravel())
    return pa.table({"id": np.arange(len(X)), "embedding": lists})


def write_csv(X: np.ndarray, path: Path) -> None:
    pa.csv.write_csv(as_columns(X[:_DISTINCT_LINES]), path)
    header, *lines = path.read_bytes().splitlines(keepends=True)
    write_lines(path, [header], lines, len(X))


def write_json_lines(X: np.ndarray, path: Path) -> None:
    text = as_lists(X[:_DISTINCT_LINES]).to_pandas().to_json(orient="records", lines=True)
    write_lines(path, [], text.encode().splitlines(keepends=True), len(X))


def write_lines(path: Path, header: list[bytes], lines: list[bytes], n_rows: int) -> None:
    with path.open("wb") as file:
        file.writelines([*header, *itertools.islice(itertools.cycle(lines), n_rows)])


class Format(NamedTuple):
    suffix: str
    bytes_an_entry: float
    write: Callable[[np.ndarray, Path], None]
    read: Callable[[Path], object]
    has_target: bool = True


FORMATS = {
    "csv": Format(".csv", 10.5, write_csv, pa.csv.read_csv),
    "parquet-lists": Format(
        ".parquet", 4, lambda X, p: pq.write_table(as_lists(X), p), pq.read_table
    ),
    "parquet-groups": Format(
        ".parquet", 4, lambda X, p: pq.write_table(as_lists(X), p, 10_000), pq.read_table
    ),
    "parquet-columns": Format(
        ".parquet", 6, lambda X, p: pq.write_table(as_columns(X), p), pq.read_table
    ),
    "feather": Format(
        ".feather",
        4,
        lambda X, p: pa.feather.write_feather(as_lists(X), p),
        pa.feather.read_table,
        False,
    ),
    "jsonl": Format(".jsonl", 13, write_json_lines, pa.json.read_json, False),
}


def read_through(path: Path) -> None:
    """Opening, counting and every batch, into one buffer as in `embed`."""
    with open_dataset(path, ReadOptions(id_column="id")) as data:
        step = max(1, BATCH_BYTES // data.row_bytes)
        buffer = np.empty((step, data.n_features), data.dtype)
        for start in range(0, data.n_rows, step):
            rows = slice(start, min(start + step, data.n_rows))
            data.read(rows, None, lambda shape, dtype: buffer[: shape[0]])


def rows_for(kind: Format, settings: argparse.Namespace) -> int:
    return max(1, int(settings.mib * MIB / (kind.bytes_an_entry * settings.features)))


def measure(
    kind: Format, X: np.ndarray, folder: Path, settings: argparse.Namespace
) -> dict[str, float]:
    path, output = folder / f"input{kind.suffix}", folder / "out.npy"
    kind.write(X, path)
    sketch = gs.SparseSign(settings.features, settings.dim)
    expected = sketch.apply(X, backend=settings.backend)  # This also compiles the kernels.

    if kind.suffix in (".csv", ".jsonl"):
        expected = np.resize(expected[:_DISTINCT_LINES], expected.shape)

    def embed() -> None:
        gs.embed(path, sketch, output, backend=settings.backend, id_column="id", force=True)

    figures = {"file_mib": path.stat().st_size / MIB}
    if settings.memory and sys.platform == "linux":
        flags = ["--dim", settings.dim, "--backend", settings.backend, "--id-column", "id"]
        figures["peak_mib"] = peak_mib("embed", path, output, *flags)
    runs = {"pyarrow": lambda: kind.read(path), "read": lambda: read_through(path)}
    seconds = medians(runs, settings.repeats if kind.has_target else 1, host_seconds)
    seconds["embed"] = host_seconds(embed)
    np.testing.assert_allclose(np.load(output), expected, atol=1e-3)
    figures |= {f"{name}_seconds": value for name, value in seconds.items()}
    return figures | {
        f"{name}_ratio": seconds[name] / seconds["pyarrow"] for name in ("read", "embed")
    }


def describe(name: str, figures: dict[str, float]) -> str:
    def against(key: str, most: float) -> str:
        return f"(target {most:g}: {'met' if figures[key] <= most else 'MISSED'})"

    verdict = f" {against('read_ratio', _MOST_RATIO)}" * FORMATS[name].has_target
    parts = [
        f"{name:<16}{figures['file_mib']:>6.0f} MiB",
        f"PyArrow {figures['pyarrow_seconds']:.2f} s",
        f"reading {figures['read_ratio']:.2f} x{verdict}",
        f"all of embed {figures['embed_ratio']:.2f} x",
    ]
    if "peak_mib" in figures:
        parts.append(f"peak {figures['peak_mib']:.0f} MiB {against('peak_mib', _MOST_MIB)}")
    return ", ".join(parts)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.formats", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FORMATS, default=list(FORMATS))
    parser.add_argument("--mib", type=float, default=420, help="rough size of each file")
    parser.add_argument("--features", type=int, default=768)
    parser.add_argument("--dim", type=int, default=64)
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--repeats", type=int, default=3, help="for formats with a target")
    parser.add_argument("--memory", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--folder", type=Path, help="where the files go (default: a temporary one)")
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    settings, results = parser.parse_args(arguments), {}
    n_rows = {name: rows_for(FORMATS[name], settings) for name in settings.only}
    X = np.random.default_rng(0).standard_normal((max(n_rows.values()), settings.features), "f4")
    for name in settings.only:
        with tempfile.TemporaryDirectory(dir=settings.folder) as folder:
            results[name] = measure(FORMATS[name], X[: n_rows[name]], Path(folder), settings)
        print(describe(name, results[name]), flush=True)
    if settings.json:
        settings.json.write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
