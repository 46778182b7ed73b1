"""Point from a slow plan to a faster one, by a rough model of the CPU's time for a dense row."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpusketch.analysis.report import Plan
from gpusketch.operators.base import Sketch

_MANY_NONZEROS = 100
_NS_A_NONZERO = {"sparse-sign": 0.35, "sparse-binary": 0.35, "shifted-sign": 0.1}
_NS_A_BUTTERFLY, _NS_A_SAMPLE = 0.05, 1.0
_LARGEST_FAST_FACTOR = 15


def beside_calibrated(proved: Plan, calibrated: Plan) -> Plan:
    if calibrated.verdict != "ok":
        return proved
    note = (
        f"Experiments support {calibrated.n_components:,} components, which is "
        f"{proved.n_components / calibrated.n_components:,.0f} times smaller and faster than the "
        "proof asks for. Plan with calibrated=True (--calibrated) for that size."
    )
    return replace(proved, notes=(*proved.notes, note), alternative=calibrated.sketch)


def beside_faster(found: Plan, planned: Callable[[str], Plan]) -> Plan:
    """Each entry of a row costs d, and a transform costs only log n."""
    if found.sketch is None or (d := _nonzeros_a_column(found.sketch)) < _MANY_NONZEROS:
        return found
    others = (planned(method) for method in ("hashed-hadamard", "rotation"))
    usable = [other.sketch for other in others if other.sketch and other.verdict == "ok"]
    best = min(usable, key=_nanoseconds, default=found.sketch)
    if (gain := _nanoseconds(found.sketch) / _nanoseconds(best)) < 1.5:
        return found
    note = (
        f"This takes {d:,} nonzeros a column. On dense rows, {best.method} with "
        f"{best.n_components:,} components meets the same goal about {float(f'{gain:.2g}'):,g} "
        "times as fast, by a model of the CPU. On rows that are nearly all zeros it is slower."
    )
    return replace(found, notes=(*found.notes, note), alternative=best)


def _nonzeros_a_column(sketch: Any) -> int:
    """d, or zero for a kind that is not sparse."""
    return int(sketch._spec.nnz) if sketch.method in _NS_A_NONZERO else 0


def _nanoseconds(sketch: Sketch) -> float:
    """For a sparse kind, `Rotation` or `HashedHadamard` with its default buckets."""
    m, n = sketch.shape
    if d := _nonzeros_a_column(sketch):
        return _NS_A_NONZERO[sketch.method] * d * n
    if sketch.method == "rotation":
        odd_factor = n // (n & -n)
        rounds = 4 if odd_factor <= _LARGEST_FAST_FACTOR else 20  # The rest goes through an FFT.
        return rounds * _NS_A_BUTTERFLY * n * math.log2(n)
    levels = (n - 1).bit_length()
    return _NS_A_BUTTERFLY * levels * (1 << levels) + _NS_A_SAMPLE * 8 * m
