"""What a case of the self-test is, and what it runs on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpusketch import arrays
from gpusketch._extras import require
from gpusketch.arrays import NUMPY, Array
from gpusketch.backends import get_backend
from gpusketch.backends.cpu import plans as cpu_plans
from gpusketch.diagnostics.compare import on_host
from gpusketch.operators.base import Sketch
from gpusketch.operators.kinds import create, own_keywords

_SEED = 0xFEDC_BA98_7654_3210  # Both halves of the key matter.


class Outcome(NamedTuple):
    """Two NumPy arrays that should agree, each entry a sum of up to ``n_terms`` numbers."""

    actual: Array
    expected: Array
    n_terms: int = 1
    plan: str | None = None
    """The name of the plan that the back end has for the input."""


class Case(NamedTuple):
    kind: str
    dtype: str
    path: str
    run: Callable[[], Outcome]

    @property
    def name(self) -> str:
        return f"{self.kind}/{self.dtype}/{self.path}"


class Setting(NamedTuple):
    """What a case runs on."""

    backend: str
    kind: str
    dtype: str

    def sketch(self, n: int, m: int, d: int | None = None, seed: int = _SEED) -> Sketch:
        """``d`` is the nonzeros of a column, or the size of a bucket."""
        method = self.kind.removesuffix("-complex")
        m = min(m, n) if method == "rotation" else m
        options = {
            "nnz_per_column": d,
            "block_size": d and m // d,
            "bucket_size": d,
            "real_output": method == self.kind,
        }
        return create(method, n, m, seed=seed, **{k: options.get(k) for k in own_keywords(method)})

    def data(self, *shape: int) -> Array:
        real, imaginary = 10 * np.random.default_rng(shape).standard_normal((2, *shape))
        return np.asarray(real + 1j * imaginary if "complex" in self.dtype else real, self.dtype)

    def place(self, array: Any) -> Any:
        """A dense or sparse host array, where the back end computes."""
        xp = get_backend(self.backend).xp
        if xp is NUMPY or not scipy.sparse.issparse(array):
            return arrays.move(array, xp)
        matrix = require("cupyx.scipy.sparse").csr_matrix(array)
        # Set afterwards, because some versions of CuPy narrow the indices.
        matrix.indices, matrix.indptr = xp.asarray(array.indices), xp.asarray(array.indptr)
        return matrix

    def plan(self, sketch: Any, X: Array, operation: str) -> str:
        """The name of the back end's plan for a dense input, once that is real and readable."""
        dtype = (
            X.dtype if X.dtype.kind in "fV" else arrays.real_dtype(arrays.working_dtype(X.dtype))
        )
        question = sketch._spec, len(X) * (1 + (X.dtype.kind == "c")), X.shape[1], dtype, operation
        if self.backend == "cpu":
            return cpu_plans.path(*question)
        from gpusketch.backends.cuda import launch, plans

        return plans.path(*question, launch.limits())

    def check(self, operation: Callable[..., Array], X: Any, placed: Any = None) -> Outcome:
        actual = operation(self.place(X) if placed is None else placed, backend=self.backend)
        return Outcome(on_host(actual), operation(X, backend="reference"), X.shape[-1])
