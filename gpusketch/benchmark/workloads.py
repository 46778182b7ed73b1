"""The workloads: the shapes that users bring, and which kinds and peers meet on each."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusketch.arrays import to_host
from gpusketch.benchmark import cpu_peers, data, entries, gpu_peers, gradients, rotation
from gpusketch.benchmark.cases import IN_FLOAT32, Case, Entry, Run, Setting, Shape
from gpusketch.operators.fwht import fwht

Build = Callable[[str, Shape, Setting], Case]

_LONG = ("sparse-sign", "hashed-hadamard")
_SCALABLE = (*_LONG, "shifted-sign")
_HOT_PATHS = (*_SCALABLE, "hashed-fourier")
_SPARSE = ("sparse-sign", "sparse-binary", "masked-gaussian")


class Workload(NamedTuple):
    build: Build
    """Called with the workload's name, one of its shapes, and the run's setting."""
    shapes: list[Shape]


def _batch(
    own_methods: tuple[str, ...], name: str, shape: Shape, setting: Setting, is_csr: bool = False
) -> Case:
    """Some kinds on one input, each beside what a user would otherwise run."""
    X = data.random_csr(shape) if is_csr else data.random_rows(shape)
    resident = data.resident(X, setting.backend)
    is_half = X.dtype.itemsize == 2
    wide = resident.astype(np.float32) if is_half else resident

    @functools.cache  # Kinds that share a peer share its timing.
    def rivals(peer: Callable[[Any, Shape], dict[str, Run]]) -> dict[str, Run]:
        return peer(X, shape)

    def entry(method: str) -> Entry:
        sketch = entries.sketch_for(method, shape)
        ours, others = entries.entry(sketch, X, resident, shape, setting), {}
        if is_half:
            alone = dataclasses.replace(setting, with_peers=False)
            others[IN_FLOAT32] = entries.entry(sketch, X, wide, shape, alone).run
        if setting.with_peers and setting.backend != "cuda" and method in cpu_peers.BY_METHOD:
            others |= rivals(cpu_peers.BY_METHOD[method])
        elif setting.with_peers and setting.backend == "cuda" and method == "hashed-hadamard":
            others |= {} if is_csr else gpu_peers.hadamard_transform(resident)
        return dataclasses.replace(ours, rivals=others)

    # A mask has whole blocks only.
    fitting = [m for m in own_methods if m != "masked-gaussian" or shape.components % shape.d == 0]
    inputs = (resident.data, resident.indices) if is_csr else (resident,)
    return Case(name, shape, inputs, {m: entry(m) for m in setting.methods or fitting}, {})


def _of(*methods: str, is_csr: bool = False) -> Build:
    return functools.partial(_batch, methods, is_csr=is_csr)


def _fwht(name: str, shape: Shape, setting: Setting) -> Case:
    X, backend = data.random_rows(shape), setting.backend
    original = data.resident(X, backend)
    work = original.copy(order="K")

    def reset() -> None:
        work[...] = original

    def run() -> Any:
        return fwht(work, dtype=work.dtype, backend=backend, out=work)

    def error() -> float:
        rows = entries.checked_rows(len(X))
        expected = fwht(X[rows], backend="reference")
        return entries.relative_error(to_host(run())[rows], expected)

    if backend == "cuda":
        entry = Entry(run, error, run, lambda: fwht(X, backend=backend))
        peer: Callable[[Any], dict[str, Run]] = gpu_peers.hadamard_transform
    else:
        entry, peer = Entry(run, error, run), cpu_peers.hadamard_in_place
    shape = dataclasses.replace(shape, components=shape.features, nnz=1)
    peers = peer(work) if setting.with_peers else {}
    return Case(name, shape, (work,), {"fwht": entry}, peers, reset, has_narrow_result=True)


def _long(name: str, shape: Shape, setting: Setting) -> Case:
    """Every run builds a new sketch, as its peer must."""
    X = data.random_rows(shape)
    resident = data.resident(X, setting.backend)

    def entry(method: str) -> Entry:
        own = dataclasses.replace(shape, nnz=None) if method == "hashed-hadamard" else shape
        alone = dataclasses.replace(setting, with_peers=False)
        warm = entries.entry(entries.sketch_for(method, own), X, resident, shape, alone)
        return dataclasses.replace(warm, run=warm.run_cold)

    has_peer = setting.with_peers and setting.backend != "cuda"
    peers = cpu_peers.count_sketch(X, shape) if has_peer else {}
    return Case(name, shape, (resident,), {m: entry(m) for m in setting.methods or _LONG}, peers)


_SMALL = Shape(16, 256, 32)  # Where the time is Python's.
_TALL = Shape(512, 2**18, 2048, axis=0)
BY_SHAPE = {
    "showcase": Workload(_of(*_HOT_PATHS), [Shape()]),
    "half": Workload(_of(*_HOT_PATHS), [Shape(dtype="float16"), Shape(dtype="bfloat16")]),
    "vectors": Workload(_of(*_HOT_PATHS), [Shape(2**17, 768, 128), Shape(2**15, 3072, 256)]),
    "images": Workload(_of(*_HOT_PATHS), [Shape(512, 150_528, 2048)]),
    "gradients": Workload(_of(*_SCALABLE), [Shape(rows, 2**24, 8192) for rows in (8, 1, 16)]),
    "projector": Workload(gradients.projector, [Shape(8, 2**24, 8192)]),
    "parts": Workload(gradients.parts, [gradients.TRANSFORMER]),
    "large-m": Workload(_of(*_HOT_PATHS), [Shape(1024, 65536, 16384)]),
    "tall": Workload(_of(*_SCALABLE), [_TALL, dataclasses.replace(_TALL, nnz=1)]),
    "small": Workload(_of(*_HOT_PATHS), [_SMALL]),
}
BY_KIND = {
    "sparse": Workload(_of(*_SPARSE), [Shape()]),
    "hadamard": Workload(_of("hashed-hadamard"), [Shape()]),
    "fwht": Workload(_fwht, [*(Shape(2**26 // n, n) for n in (2**14, 2**8, 2**20)), _SMALL]),
    "fourier": Workload(_of("hashed-fourier"), [Shape()]),
    "rotation": Workload(rotation.build, rotation.SHAPES),
    "gaussian": Workload(_of("gaussian"), [Shape()]),
    "csr": Workload(_of("sparse-sign", is_csr=True), [Shape(100_000, 2**20, 256)]),
    "long": Workload(_long, [Shape(1, 2**28, 8192, nnz=1)]),
}
WORKLOADS = BY_SHAPE | BY_KIND
