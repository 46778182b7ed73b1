"""The calls that bench/model.py can count, on the simulator's stand-in for CuPy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import ml_dtypes
import numpy as np

import gpusketch as gs
from gpusketch.operators.kinds import create

_FILLED = 1 << 22


class Work(NamedTuple):
    """A call, and the input that any method would have to read once."""

    run: Callable[[], Any]
    inputs: tuple[Any, ...]


class Workload(NamedTuple):
    """``rows`` vectors of ``features`` numbers, which lie along ``axis`` of a row-major array."""

    method: str = "sparse-sign"
    rows: int = 4096
    features: int = 16384
    components: int = 1024
    dtype: str = "float32"
    axis: int = -1
    adjoint: bool = False
    nnz_per_column: int | None = None
    bucket_size: int | None = None
    nonzeros_per_row: int | None = None
    """The input is CSR, with this many nonzeros in each of its rows."""

    def prepare(self, cupy: Any) -> Work:
        width = self.components if self.adjoint else self.features
        shape = (width, self.rows) if self.axis == 0 else (self.rows, width)
        dtype = np.dtype(ml_dtypes.bfloat16 if self.dtype == "bfloat16" else self.dtype)
        keywords: dict[str, Any] = {"axis": 0} if self.axis == 0 else {}
        if self.nonzeros_per_row:
            X = _csr(cupy, shape, self.nonzeros_per_row, dtype)
            inputs = X.data, X.indices
        else:
            X = _dense(cupy, shape, dtype)
            inputs = (X,)
        if self.method == "fwht":
            if dtype.itemsize == 2:
                keywords["dtype"] = dtype
            return Work(lambda: gs.fwht(X, out=X, **keywords), inputs)
        given = {"nnz_per_column": self.nnz_per_column, "bucket_size": self.bucket_size}
        options = {name: value for name, value in given.items() if value is not None}
        sketch = create(self.method, self.features, self.components, **options)
        operation = sketch.adjoint if self.adjoint else sketch.apply
        return Work(lambda: operation(X, **keywords), inputs)


def _dense(cupy: Any, shape: tuple[int, int], dtype: np.dtype[Any]) -> Any:
    X = cupy.zeros(shape, dtype)
    # The blocks that run lie here. Only the streaming kernel's counts depend on the values.
    values = np.random.default_rng(0).standard_normal(min(_FILLED, X.size), np.float32)
    X.reshape(-1)[: len(values)] = cupy.asarray(values.astype(dtype))
    return X


def _csr(cupy: Any, shape: tuple[int, int], each: int, dtype: np.dtype[Any]) -> Any:
    from cupyx.scipy.sparse import csr_matrix

    indices = np.random.default_rng(0).integers(shape[1], size=shape[0] * each, dtype=np.int32)
    parts = np.ones(len(indices), dtype), indices, np.arange(shape[0] + 1, dtype=np.int32) * each
    return csr_matrix(tuple(map(cupy.asarray, parts)), shape=shape)


SHAPES = {
    "showcase": Workload(),
    "float16": Workload(dtype="float16"),
    "bfloat16": Workload(dtype="bfloat16"),
    "vectors-768": Workload(rows=2**17, features=768, components=128),
    "vectors-3072": Workload(rows=2**15, features=3072, components=256),
    "images": Workload(rows=512, features=150_528, components=2048),
    "gradients": Workload(rows=16, features=2**24, components=8192),
    "large-m": Workload(rows=1024, features=65536, components=16384),
    "tall": Workload(rows=512, features=2**18, components=2048, axis=0),
}
_LONG = Workload(rows=1, features=2**28, components=8192)
WORKLOADS = {
    **{method: Workload(method) for method in ("sparse-sign", "sparse-binary", "masked-gaussian")},
    "hadamard": Workload("hashed-hadamard"),
    **{f"fwht-{n}": Workload("fwht", 2**26 // n, n, n) for n in (2**8, 2**14, 2**20)},
    "csr": Workload(rows=100_000, features=2**20, components=256, nonzeros_per_row=100),
    "long-sparse": _LONG._replace(nnz_per_column=1),
    "wide-sparse": Workload(rows=12, features=2**21),
    "long-hadamard": _LONG._replace(method="hashed-hadamard"),
    "sparse-adjoint": Workload(adjoint=True),
    "hadamard-adjoint": Workload("hashed-hadamard", adjoint=True),
}
