"""The self-test's cases for CUDA tensors: PyTorch's streams, its graphs, and bfloat16."""

import functools
import importlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch.arrays import Array, bfloat16
from gpusketch.diagnostics.setting import Case, Outcome, Setting
from gpusketch.operators.fwht import fwht

CAPTURED_KINDS = (
    "sparse-sign",
    "shifted-sign",
    "hashed-hadamard",
    "hashed-fourier",
    "rotation",
    "fwht",
)
_ROWS = 9


def operation_of(setting: Setting, n: int) -> Callable[..., Any]:
    return fwht if setting.kind == "fwht" else setting.sketch(n, 40).apply


def _placed(torch: Any, X: Array, dtype: Any) -> Any:
    return torch.empty(X.shape, dtype=dtype, device="cuda").copy_(torch.from_numpy(X))


def _side_stream(torch: Any, setting: Setting, n: int) -> Outcome:
    """The input arrives late, so a kernel on any other stream would read zeros."""
    operation, rows = operation_of(setting, n), setting.data(_ROWS, n)
    with torch.cuda.stream(torch.cuda.Stream()):
        late, X = (_placed(torch, values, torch.float32) for values in (rows, 0 * rows))
        operation(X)  # Building tables would wait for the stream.
        ballast = torch.empty(4096 * n, dtype=torch.float32, device="cuda")
        for _ in range(16):
            ballast.zero_()
        actual = operation(X.copy_(late)).cpu().numpy()
    return Outcome(actual, operation(rows, backend="reference"), n)


def _graph(torch: Any, setting: Setting, n: int) -> Outcome:
    """Replayed on new input, after a call that would have taken any scratch that was let go."""
    operation, rows = operation_of(setting, n), setting.data(_ROWS, n)
    X, graph = _placed(torch, -rows, torch.float32), torch.cuda.CUDAGraph()
    operation(X)
    with torch.cuda.graph(graph):
        Y = operation(X)
    bystander = operation(X)
    X.copy_(torch.from_numpy(rows))
    graph.replay()
    actual = np.vstack([Y.cpu().numpy(), bystander.cpu().numpy()])
    return Outcome(actual, operation(np.vstack([rows, -rows]), backend="reference"), n)


def _bfloat16(torch: Any, setting: Setting, n: int) -> Outcome:
    operation = operation_of(setting, n)
    rows = setting.data(_ROWS, n).astype(bfloat16()).astype(np.float32)
    actual = operation(_placed(torch, rows, torch.bfloat16)).cpu().numpy()
    return Outcome(actual, operation(rows, backend="reference"), n)


def torch_cases(n: int) -> Iterator[Case]:
    """None unless PyTorch is installed and has a GPU."""
    try:
        torch = importlib.import_module("torch")
    except (ImportError, OSError):
        return
    if not torch.cuda.is_available():
        return
    for kind in CAPTURED_KINDS:
        setting = Setting("cuda", kind, "float32")
        for dtype, path, run in [
            ("float32", "torch-side-stream", _side_stream),
            ("float32", "torch-graph", _graph),
            ("bfloat16", "torch-tensor", _bfloat16),
        ]:
            yield Case(kind, dtype, path, functools.partial(run, torch, setting, n))
