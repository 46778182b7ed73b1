"""The self-test's cases that only a real GPU can afford, or that need its streams and devices."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gpusketch._extras import require
from gpusketch.arrays import Array, to_host
from gpusketch.diagnostics.cases import SKETCHES
from gpusketch.diagnostics.setting import Case, Outcome, Setting
from gpusketch.diagnostics.torch_cases import CAPTURED_KINDS, operation_of, torch_cases
from gpusketch.operators.fwht import fwht

# Odd, so that an index that wraps at a power of two lands on a different row.
_DISTINCT_ROWS = 7


class Sizes(NamedTuple):
    """Just past what a 32-bit index, and a grid's second dimension, can reach."""

    elements: int = 2**31 + 2**20
    width: int = 2**14
    rows: int = 2**16 + 5


class TooLargeError(MemoryError):
    """The device has too little free memory for a case."""


def _make_room(n_bytes: int) -> None:
    cupy = require("cupy")
    cupy.get_default_memory_pool().free_all_blocks()
    needed, free = n_bytes + (2 << 30), cupy.cuda.Device().mem_info[0]
    if needed > free:
        raise TooLargeError(f"needs {needed / 2**30:.1f} GiB, and {free / 2**30:.1f} GiB are free")


def _repeated(
    setting: Setting, operation: Callable[..., Array], n_rows: int, width: int, in_place: bool
) -> Outcome:
    """Check every row of a tall input that repeats a few rows, without leaving the device."""
    cupy, rows = require("cupy"), setting.data(_DISTINCT_ROWS, width)
    expected = operation(rows, backend="reference")
    _make_room(n_rows * (rows[0].nbytes + (0 if in_place else expected[0].nbytes)))
    X = cupy.empty((-(-n_rows // len(rows)), *rows.shape), rows.dtype)
    X[...] = setting.place(rows)
    X = X.reshape(-1, width)
    Y = operation(X, backend="cuda", out=X if in_place else None)
    # A wrong entry anywhere moves the highest or the lowest of its copies.
    copies = Y.view(expected.real.dtype).reshape(len(Y) // len(rows), len(rows), -1)
    extremes = cupy.concatenate([copies.max(axis=0), copies.min(axis=0)]).get()
    return Outcome(extremes.view(expected.dtype), np.vstack([expected, expected]), width)


def _tall(setting: Setting, n_rows: int, n: int, adjoint: bool = False) -> Outcome:
    if setting.kind == "fwht":
        return _repeated(setting, fwht, n_rows, n, in_place=True)
    sketch = setting.sketch(n, 40)
    operation, width = (sketch.adjoint, 40) if adjoint else (sketch.apply, n)
    return _repeated(setting, operation, n_rows, width, in_place=False)


def _tall_csr(setting: Setting, n_rows: int) -> Outcome:
    X = setting.data(n_rows, 16)
    return setting.check(setting.sketch(16, 40).apply, scipy.sparse.csr_array(X * (X > 10)))


def _huge_vector(setting: Setting, n: int) -> Outcome:
    _make_room(n * np.dtype(setting.dtype).itemsize)
    sketch, values = setting.sketch(n, 40), setting.data(100)
    places = np.linspace(0, n - 1, len(values), dtype=np.int64)
    x = require("cupy").zeros(n, setting.dtype)
    for place, value in zip(places.tolist(), values, strict=True):
        x[place] = value
    expected = sketch.columns(places, backend="reference") @ values
    return Outcome(to_host(sketch.apply(x, backend="cuda")), expected.astype(setting.dtype), n)


def _two_streams(setting: Setting, n_rows: int, n: int) -> Outcome:
    """The second stream uses tables that the first may still be generating."""
    cuda, sketch = require("cupy").cuda, setting.sketch(n, 40, seed=2)
    streams = [cuda.Stream(non_blocking=True) for _ in range(2)]
    parts = np.split(setting.data(2 * n_rows, n), 2)
    placed = [setting.place(part) for part in parts]
    cuda.Device().synchronize()
    results = []
    for stream, X in zip(streams, placed, strict=True):
        with stream:
            results.append(sketch.apply(X))
    cuda.Device().synchronize()
    actual = np.vstack([to_host(Y) for Y in results])
    return Outcome(actual, sketch.apply(np.vstack(parts), backend="reference"), n)


def _graph(setting: Setting, n: int) -> Outcome:
    """Replayed on new input, after a call that would have taken any scratch that was let go."""
    operation, rows = operation_of(setting, n), setting.data(9, n)
    with require("cupy").cuda.Stream(non_blocking=True) as stream:
        X = setting.place(-rows)
        operation(X)
        stream.begin_capture()
        try:
            Y = operation(X)
        finally:
            graph = stream.end_capture()
        bystander = operation(X)
        X[...] = setting.place(rows)
        graph.launch()
        actual = np.vstack([to_host(Y), to_host(bystander)])
    return Outcome(actual, operation(np.vstack([rows, -rows]), backend="reference"), n)


def _on_device(setting: Setting, index: int, n: int) -> Outcome:
    """The data's device is not made current, since following the data is the back end's job."""
    X = setting.data(9, n)
    with require("cupy").cuda.Device(index):
        placed = setting.place(X)
    return setting.check(setting.sketch(n, 40).apply, X, placed)


def gpu_cases(sizes: Sizes) -> Iterator[Case]:
    n_devices = require("cupy").cuda.runtime.getDeviceCount()
    tall = functools.partial(_tall, n_rows=sizes.rows, n=64)
    huge = functools.partial(_tall, n_rows=sizes.elements // sizes.width, n=sizes.width)
    for kind in (*SKETCHES, "fwht"):
        paths: dict[str, Callable[[Setting], Outcome]] = {"many-rows": tall, "huge": huge}
        if kind != "fwht":
            paths |= {
                "many-rows-adjoint": functools.partial(tall, adjoint=True),
                "many-rows-csr": functools.partial(_tall_csr, n_rows=sizes.rows),
                "huge-adjoint": functools.partial(huge, adjoint=True),
                "two-streams": functools.partial(_two_streams, n_rows=17, n=sizes.width),
            }
            for index in range(n_devices):
                paths[f"device-{index}"] = functools.partial(_on_device, index=index, n=sizes.width)
        if kind in ("sparse-sign", "hashed-hadamard"):
            paths["huge-vector"] = functools.partial(_huge_vector, n=sizes.elements)
        if kind in CAPTURED_KINDS:
            paths["graph"] = functools.partial(_graph, n=sizes.width)
        for path, run in paths.items():
            setting = Setting("cuda", kind, "float32")
            yield Case(kind, setting.dtype, path, functools.partial(run, setting))
    yield from torch_cases(sizes.width)
