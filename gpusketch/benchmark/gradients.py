"""The workloads of people who sketch gradients."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from gpusketch.arrays import to_host
from gpusketch.benchmark import data, entries
from gpusketch.benchmark.cases import Case, Entry, Setting, Shape
from gpusketch.operators.kinds import KINDS

_HIDDEN, _LAYERS = 256, 25
# The (inputs, outputs) of a layer's two norms, two attention matrices and two dense matrices.
_MODULES = [
    (1, _HIDDEN),
    (_HIDDEN, 3 * _HIDDEN),
    (_HIDDEN, _HIDDEN),
    (1, _HIDDEN),
    (_HIDDEN, 4 * _HIDDEN),
    (4 * _HIDDEN, _HIDDEN),
]
_PART_SIZES = [size for n, m in _MODULES for size in (n * m, m)] * _LAYERS
TRANSFORMER = Shape(8, sum(_PART_SIZES), 8192)
_PART_METHODS = [m for m in ("sparse-sign", "hashed-hadamard", "shifted-sign") if m in KINDS]


def parts(name: str, shape: Shape, setting: Setting) -> Case:
    """A transformer's 300 weights and biases, beside the same numbers in one array."""
    X = data.random_rows(shape)
    joined = data.resident(X, setting.backend)
    ends = [end * shape.features // sum(_PART_SIZES) for end in itertools.accumulate(_PART_SIZES)]
    pieces = [joined[:, a:b].copy(order="K") for a, b in itertools.pairwise([0, *ends]) if a < b]

    def entry(method: str) -> Entry:
        sketch = entries.sketch_for(method, shape)
        alone = dataclasses.replace(setting, with_peers=False)
        whole = entries.entry(sketch, X, joined, shape, alone)

        def run() -> Any:
            return sketch.apply_parts(pieces, backend=setting.backend)

        def error() -> float:
            apart = entries.relative_error(run(), to_host(whole.run()))
            return float(np.maximum(whole.error(), apart))

        return Entry(
            run,
            error,
            run_cold=lambda: entries.redrawn(sketch).apply_parts(pieces, backend=setting.backend),
            rivals={"one joined array": whole.run},
        )

    return Case(name, shape, (joined,), {m: entry(m) for m in setting.methods or _PART_METHODS}, {})
