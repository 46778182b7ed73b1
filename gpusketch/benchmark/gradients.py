"""The workloads of people who sketch gradients."""

import dataclasses
import itertools
from importlib.util import find_spec
from typing import Any

import numpy as np

from gpusketch.arrays import to_host, unwrap
from gpusketch.arrays.tensors import as_tensor
from gpusketch.benchmark import data, entries
from gpusketch.benchmark.cases import JOINED, Case, Entry, Run, Setting, Shape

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
_PART_METHODS = ("sparse-sign", "hashed-hadamard", "shifted-sign")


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
            rivals={JOINED: whole.run},
        )

    return Case(name, shape, (joined,), {m: entry(m) for m in setting.methods or _PART_METHODS}, {})


def projector(name: str, shape: Shape, setting: Setting) -> Case:
    """`TrakProjector` beside ``index_add_``; without PyTorch on the device, its sketch alone."""
    X = data.random_rows(shape)
    resident = data.resident(X, setting.backend)
    grads = as_tensor(resident) if _torch_has(setting.backend) else None

    def entry(method: str) -> Entry:
        alone = dataclasses.replace(setting, with_peers=False)
        if grads is None:
            return entries.entry(entries.sketch_for(method, shape), X, resident, shape, alone)
        from gpusketch.torch import TrakProjector

        ours = TrakProjector(shape.features, shape.components, method=method)
        bare = entries.entry(ours.sketch(), X, resident, shape, alone)

        def error() -> float:
            expected = to_host(bare.run()) * shape.components**0.5
            apart = entries.relative_error(unwrap(ours.project(grads)).values, expected)
            return float(np.maximum(bare.error(), apart))

        return dataclasses.replace(bare, run=lambda: ours.project(grads), error=error)

    has_peer = setting.with_peers and grads is not None
    peers = {"index_add_": _index_add(grads, shape.components)} if has_peer else {}
    methods = setting.methods or ("shifted-sign",)
    return Case(name, shape, (resident,), {method: entry(method) for method in methods}, peers)


def _torch_has(backend: str) -> bool:
    if backend == "reference" or not find_spec("torch"):
        return False
    import torch

    return backend != "cuda" or torch.cuda.is_available()


def _index_add(grads: Any, m: int) -> Run:
    """CountSketch, with one nonzero a column, whose places, signs and scratch are all prebuilt."""
    import torch

    n, device = grads.shape[1], grads.device
    dtype = torch.promote_types(grads.dtype, torch.float32)
    places = torch.randint(m, (n,), device=device)
    signs = (2 * torch.randint(2, (n,), device=device) - 1).to(dtype)
    signed = torch.empty(grads.shape, dtype=dtype, device=device)

    def run() -> Any:
        torch.mul(grads, signs, out=signed)
        return signed.new_zeros((len(grads), m)).index_add_(1, places, signed)

    return run
