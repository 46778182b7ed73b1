"""The rotation beside what vector-search engines use: FAISS's transform, and a dense matrix."""

import dataclasses
from importlib.util import find_spec
from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch.benchmark import data, entries
from gpusketch.benchmark.cases import Case, Run, Setting, Shape
from gpusketch.operators.base import MAX_COMPONENTS
from gpusketch.operators.rotation import Rotation

_LARGEST_DENSE = 1 << 26

SHAPES = [Shape(2**15, n, MAX_COMPONENTS) for n in (768, 1536)]
"""The components are cut down to the features, so that they follow ``--features``."""


def build(name: str, shape: Shape, setting: Setting) -> Case:
    shape = dataclasses.replace(shape, components=min(shape.components, shape.features))
    X = data.random_rows(shape)
    resident = data.resident(X, setting.backend)
    alone = dataclasses.replace(setting, with_peers=False)
    ours = {
        method: entries.entry(entries.sketch_for(method, shape), X, resident, shape, alone)
        for method in setting.methods or ["rotation"]
    }
    peers = _dense(resident, shape) | _faiss(resident, shape) if setting.with_peers else {}
    return Case(name, shape, (resident,), ours, peers)


def _dense(X: Any, shape: Shape) -> dict[str, Run]:
    if shape.features * shape.components > _LARGEST_DENSE:
        return {}
    real = arrays.working_dtype(X.dtype)
    columns = Rotation(shape.features, shape.components).to_dense().T.astype(real, order="C")
    matrix = arrays.move(columns, arrays.namespace(X))
    return {"a dense rotation by BLAS": lambda: X.astype(real, copy=False) @ matrix}


def _faiss(X: Any, shape: Shape) -> dict[str, Run]:
    """It pads a row to a power of two, and gives all of the result."""
    if not find_spec("faiss") or arrays.is_on_device(X):
        return {}
    import faiss

    if not hasattr(faiss, "HadamardRotation"):
        return {}
    transform = faiss.HadamardRotation(shape.features, 0)
    return {"FAISS HadamardRotation": lambda: transform.apply(X.astype(np.float32, copy=False))}
