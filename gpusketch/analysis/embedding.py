"""Measure a finished embedding from its files, on a sample of rows that fits in memory."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusketch import _checks
from gpusketch.analysis.distances import Norm, Rows, lp, norms_of, pair_distances
from gpusketch.analysis.distortion import Distortion, divide, summarize
from gpusketch.arrays import Array, is_sparse
from gpusketch.datasets.embedding.sidecar import (
    open_output,
    recorded_options,
    sidecar_path,
    stored_as,
)
from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.writing.precision import BITS, signs_of
from gpusketch.operators.base import Sketch
from gpusketch.operators.storage import load

_SAMPLE_ENTRIES = 1 << 24
_ROWS_RESKETCHED = 8
_ANGLE, _HAMMING_ANGLE = (lp(2)._replace(name=name) for name in ("angular", "Hamming angular"))


class AngleError(NamedTuple):
    """How far, in degrees, the angle that Hamming distance estimates is from the true one."""

    mean: float
    max: float


class Report(NamedTuple):
    sketch: Sketch | None
    n_rows: int
    n_sampled: int
    distortion: Distortion
    neighbours: int
    recall: float
    matches_sketch: bool | None
    warnings: list[str]
    angle_error: AngleError | None = None
    """Only for an output of bits."""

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
            **({"angle_error_degrees": self.angle_error._asdict()} if self.angle_error else {}),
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
        ) + (
            f"\nangles:     off by {self.angle_error.mean:.2f} degrees on average, "
            f"and {self.angle_error.max:.2f} at most"
            if self.angle_error
            else ""
        )


def check(
    inputs: Sequence[str | Path],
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
    has_bits = stored_as(sidecar) == BITS
    if has_bits and norm is not None:
        raise ValueError(f"{output} holds bits, which keep angles, so --norm does not apply")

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
        width = embedded.n_features * (8 if has_bits else 1) + (
            0 if source.is_sparse else source.n_features
        )
        count = min(n_rows, max_rows, max(2, _SAMPLE_ENTRIES // width))
        _checks.fits_in_memory(f"comparing all pairs of {count:,} rows", 64 * count**2)
        chosen = np.sort(np.random.default_rng(seed).choice(n_rows, count, replace=False))
        X, Y = (Rows(data.take(chosen)).take(np.arange(count)) for data in (source, embedded))

    if has_bits and sketch is not None:
        Y = signs_of(Y, sketch.n_components)
    measures = (_ANGLE, _HAMMING_ANGLE) if has_bits else norms_of(sketch, norm)
    matches = None if sketch is None else _is_sketch_of(sketch, X, Y)
    if matches is False:
        warnings.append(f"{output} is not what its sketch makes of this input")
    if has_bits:
        before, after = _angles(X), _hamming_angles(Y)
    else:
        before, after = _distance_matrix(X, measures[0]), _distance_matrix(Y, measures[1])
    pairs = np.triu_indices(count, 1)
    distortion = summarize(divide(after[pairs], before[pairs]), count == n_rows, measures)
    k = min(neighbours, count - 1)
    report = Report(
        sketch, n_rows, count, distortion, k, _recall(before, after, k), matches, warnings
    )
    if not has_bits:
        return report
    errors = np.degrees(abs(after[pairs] - before[pairs]))
    return report._replace(angle_error=AngleError(float(errors.mean()), float(errors.max())))


def _is_sketch_of(sketch: Sketch, X: Any, Y: Array) -> bool:
    rows = np.linspace(0, len(Y) - 1, _ROWS_RESKETCHED).astype(int)
    expected, size = sketch.apply(X[rows]), lp(2).of_rows
    if expected.shape != Y[rows].shape:
        return False
    # A wrong sign matters as much as the value that it belongs to.
    error = expected * ((expected > 0) != Y[rows]) if Y.dtype == bool else expected - Y[rows]
    return bool((size(error) <= 1e-3 * (size(expected) + size(X[rows]))).all())


def _distance_matrix(rows: Any, norm: Norm) -> Array:
    """No row is its own neighbour, so the diagonal is infinite."""
    count = rows.shape[0]
    i, j = np.triu_indices(count, 1)
    matrix = np.full((count, count), np.inf)
    matrix[i, j] = matrix[j, i] = pair_distances(rows, rows, i, j, norm)
    return matrix


def _angles(rows: Any) -> Array:
    """From the chords between unit vectors. A zero row is at right angles to any other."""
    lengths = lp(2).of_rows(rows)
    is_zero = lengths == 0
    scales = 1 / np.where(is_zero, 1, lengths)
    if is_sparse(rows):
        units = rows.copy()
        units.data *= np.repeat(scales, np.diff(rows.indptr))
    else:
        units = rows * scales[:, None]
    angles: Array = 2 * np.arcsin(np.minimum(1, _distance_matrix(units, lp(2)) / 2))
    angles[is_zero[:, None] != is_zero] = np.pi / 2
    angles[angles < 1e-12] = 0  # Parallel rows, but for rounding.
    np.fill_diagonal(angles, np.inf)
    return angles


def _hamming_angles(signs: Array) -> Array:
    """A random direction separates two rows with a chance of their angle over pi."""
    units, n_bits = np.where(signs, 1.0, -1.0), signs.shape[1]
    angles: Array = np.pi * (n_bits - units @ units.T) / (2 * n_bits)
    np.fill_diagonal(angles, np.inf)
    return angles


def _recall(before: Array, after: Array, k: int) -> float:
    """A found neighbour counts if it is truly as near as the k-th, so ties cost nothing."""
    found = np.argpartition(after, k - 1, axis=1)[:, :k]
    reach = np.partition(before, k - 1, axis=1)[:, k - 1 : k]
    return float((np.take_along_axis(before, found, axis=1) <= reach * (1 + 1e-9)).mean())
