"""Measure a finished embedding from its files, on a sample of rows that fits in memory."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusketch import _checks
from gpusketch.analysis.distances import Norm, Rows, lp, norms_of, pair_distances
from gpusketch.analysis.distortion import Distortion, divide, summarize
from gpusketch.arrays import Array
from gpusketch.datasets.embedding.sidecar import open_output, recorded_options, sidecar_path
from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.operators.base import Sketch
from gpusketch.operators.storage import load

_SAMPLE_ENTRIES = 1 << 24
_ROWS_RESKETCHED = 8


class Report(NamedTuple):
    sketch: Sketch | None
    n_rows: int
    n_sampled: int
    distortion: Distortion
    neighbours: int
    recall: float
    matches_sketch: bool | None
    warnings: list[str]

    def as_record(self) -> dict[str, Any]:
        measured = {k: v for k, v in vars(self.distortion).items() if k != "ratios"}
        return {
            "method": self.sketch and self.sketch.method,
            "matches_sketch": self.matches_sketch,
            "n_rows": self.n_rows,
            "n_sampled": self.n_sampled,
            **measured,
            "neighbours": self.neighbours,
            "recall": self.recall,
        }

    def __str__(self) -> str:
        found = self.distortion
        sample = "all" if found.is_exhaustive else f"a sample of {self.n_sampled:,} of"
        equal = f", leaving out {found.n_duplicates:,} of equal rows" if found.n_duplicates else ""
        return (
            f"sketch:     {self.sketch or 'unknown'}\n"
            f"rows:       {sample} {self.n_rows:,}; {found.n_pairs:,} pairs{equal}\n"
            f"distortion: min {found.min:.4f}, median {found.median:.4f}, max {found.max:.4f} "
            f"(embedded {found.norms[1]} distance / original {found.norms[0]} distance)\n"
            f"recall:     {self.recall:.3f} of the {self.neighbours} nearest neighbours "
            "among these rows"
        )


def check(
    inputs: Sequence[Path],
    output: Path,
    reading: ReadOptions,
    max_rows: int,
    neighbours: int,
    norm: float | None,
    seed: int,
) -> Report:
    sidecar, sketch, warnings = sidecar_path(output), None, []
    if sidecar.exists():
        sketch, reading = load(sidecar), recorded_options(sidecar, given=reading)
    elif norm is None:
        warnings.append(f"{sidecar} is missing, so distances are measured in l2; see --norm")
    measures = norms_of(sketch, norm)

    with open_dataset(list(inputs), reading) as source, open_output(output) as embedded:
        n_rows = source.n_rows
        if embedded.n_rows != n_rows:
            raise ValueError(f"the input has {n_rows:,} rows, but {output} has {embedded.n_rows:,}")
        if sketch is not None and sketch.n_features != source.n_features:
            raise ValueError(
                f"the input has {source.n_features:,} features, "
                f"but {output} was made from {sketch.n_features:,}"
            )
        if n_rows < 2:
            raise ValueError(f"distances need two rows or more, and the input has {n_rows}")
        width = embedded.n_features + (0 if source.is_sparse else source.n_features)
        count = min(n_rows, max_rows, max(2, _SAMPLE_ENTRIES // width))
        _checks.fits_in_memory(f"comparing all pairs of {count:,} rows", 64 * count**2)
        chosen = np.sort(np.random.default_rng(seed).choice(n_rows, count, replace=False))
        X, Y = (Rows(data.take(chosen)).take(np.arange(count)) for data in (source, embedded))

    matches = None if sketch is None else _is_sketch_of(sketch, X, Y)
    if matches is False:
        warnings.append(f"{output} is not what its sketch makes of this input")
    before, after = _distance_matrix(X, measures[0]), _distance_matrix(Y, measures[1])
    pairs = np.triu_indices(count, 1)
    distortion = summarize(divide(after[pairs], before[pairs]), count == n_rows, measures)
    k = min(neighbours, count - 1)
    return Report(
        sketch, n_rows, count, distortion, k, _recall(before, after, k), matches, warnings
    )


def _is_sketch_of(sketch: Sketch, X: Any, Y: Array) -> bool:
    rows = np.linspace(0, len(Y) - 1, _ROWS_RESKETCHED).astype(int)
    expected, size = sketch.apply(X[rows]), lp(2).of_rows
    if expected.shape != Y[rows].shape:
        return False
    return bool((size(expected - Y[rows]) <= 1e-3 * (size(expected) + size(X[rows]))).all())


def _distance_matrix(rows: Any, norm: Norm) -> Array:
    """No row is its own neighbour, so the diagonal is infinite."""
    count = rows.shape[0]
    i, j = np.triu_indices(count, 1)
    matrix = np.full((count, count), np.inf)
    matrix[i, j] = matrix[j, i] = pair_distances(rows, rows, i, j, norm)
    return matrix


def _recall(before: Array, after: Array, k: int) -> float:
    """A found neighbour counts if it is truly as near as the k-th, so ties cost nothing."""
    found = np.argpartition(after, k - 1, axis=1)[:, :k]
    reach = np.partition(before, k - 1, axis=1)[:, k - 1 : k]
    return float((np.take_along_axis(before, found, axis=1) <= reach * (1 + 1e-9)).mean())
