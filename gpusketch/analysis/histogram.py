"""Histograms of distance ratios, for a terminal and as a picture."""

import errno
import io
import os
from pathlib import Path

import numpy as np

from gpusketch._extras import require
from gpusketch.analysis.distortion import Distortion
from gpusketch.arrays import Array

_FORMATS = (".png", ".svg", ".pdf")
_BAR_WIDTH = 40


def as_text(report: Distortion) -> str:
    counts, edges = _count(report, 12)
    bars = ("#" * int(length) for length in np.ceil(counts / counts.max() * _BAR_WIDTH))
    return "\n".join(
        f"{low:8.4f} to {high:<8.4f} {bar:<{_BAR_WIDTH}} {count:>9,}"
        for low, high, bar, count in zip(edges[:-1], edges[1:], bars, counts, strict=True)
    )


def check_target(path: Path, force: bool) -> None:
    """Raise now what `save` would raise after the measuring."""
    require("matplotlib")
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"{path}: a picture's name must end in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path.parent))
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists; pass --force to replace it")


def save(report: Distortion, path: Path) -> None:
    figure = require("matplotlib.figure").Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.stairs(*_count(report, 60), fill=True)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(
        xlabel=f"embedded distance ({report.norms[1]}) / original distance ({report.norms[0]})",
        ylabel="pairs",
        title=f"min {report.min:.3f}, median {report.median:.3f}, max {report.max:.3f}",
    )
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=100)
    path.write_bytes(picture.getvalue())


def _count(report: Distortion, n_bins: int) -> tuple[Array, Array]:
    # Ratios that differ only by rounding leave no room for bins.
    margin = 1e-3 * max(1, report.max) if report.max - report.min <= 1e-6 * report.max else 0
    return np.histogram(report.ratios, n_bins, (report.min - margin, report.max + margin))
