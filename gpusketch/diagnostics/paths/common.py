"""The paths that every kind of sketch has, and the steps from which families make their own."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from gpusketch.diagnostics.compare import on_host
from gpusketch.diagnostics.setting import Outcome, Setting

F = TypeVar("F", bound=Callable[..., Outcome])
Paths = dict[str, tuple[Any, ...]]
WIDE_DTYPES = ("float32", "float64", "complex64", "complex128")
"""Those that a result can have, and a sparse matrix of cupyx."""
FEWER_DTYPES: dict[Callable[..., Outcome], tuple[str, ...]] = {}


def only(*dtypes: str) -> Callable[[F], F]:
    """Keep the paths that use a function to these dtypes."""

    def register(run: F) -> F:
        FEWER_DTYPES[run] = dtypes
        return run

    return register


def apply(setting: Setting, n_rows: int, n: int, m: int, d: int | None = None) -> Outcome:
    sketch, X = setting.sketch(n, m, d), setting.data(n_rows, n)
    return setting.check(sketch.apply, X)._replace(plan=setting.plan(sketch, X, "apply"))


def adjoint(setting: Setting, n_rows: int, n: int, m: int, d: int | None = None) -> Outcome:
    sketch = setting.sketch(n, m, d)
    Y = setting.data(n_rows, sketch.n_components)
    return setting.check(sketch.adjoint, Y)._replace(plan=setting.plan(sketch, Y, "adjoint"))


def _misaligned(setting: Setting) -> Outcome:
    X = setting.data(19, 1003)
    return setting.check(setting.sketch(1001, 50).apply, X[:, 1:-1], setting.place(X)[:, 1:-1])


def _transposed(setting: Setting) -> Outcome:
    X = setting.data(130, 5)
    return setting.check(setting.sketch(130, 40).apply, X.T, setting.place(X).T)


def _from_host(setting: Setting) -> Outcome:
    X = setting.data(3, 200)
    return setting.check(setting.sketch(200, 40).apply, X, X)


def _offset(setting: Setting) -> Outcome:
    n = 2**16 if "fourier" in setting.kind else 2**36
    apply = functools.partial(setting.sketch(n, 40).apply, offset=n // 2 - 77)
    return setting.check(apply, setting.data(3, 300))


@only(*WIDE_DTYPES)
def csr(
    setting: Setting, index: type, longest: int, n: int, m: int, d: int | None = None
) -> Outcome:
    # Rows of very different lengths, one empty, with unsorted and repeated indices.
    indptr = np.cumsum([0, 5, 0, longest, 1, 33])
    indices = np.random.default_rng(0).integers(0, n, indptr[-1])
    indices[1] = indices[0]
    X = scipy.sparse.csr_array((setting.data(len(indices)), indices, indptr), shape=(5, n))
    X.indices, X.indptr = X.indices.astype(index), X.indptr.astype(index)
    return setting.check(setting.sketch(n, m, d).apply, X)


@only("float64")
def _columns(setting: Setting) -> Outcome:
    return setting.check(setting.sketch(5000, 48).columns, np.arange(4999, 0, -97))


@only(*WIDE_DTYPES)
def _update(setting: Setting) -> Outcome:
    sketch, indices, deltas = setting.sketch(5000, 48), np.array([7, 4999, 7]), setting.data(3)
    expected = sketch.columns(indices, backend="reference") @ deltas
    dtype = np.promote_types(deltas.dtype, "F" if expected.dtype.kind == "c" else "f")
    y = sketch.update(setting.place(np.zeros(48, dtype)), indices, deltas)
    return Outcome(on_host(y), expected.astype(dtype))


EVERY_KIND: Paths = {
    "batch": (apply, 17, 1028, 96),
    "short-rows": (apply, 70, 13, 40),
    "long-vector": (apply, 1, 20_001, 16),
    "misaligned": (_misaligned,),
    "transposed": (_transposed,),
    "from-host": (_from_host,),
    "offset": (_offset,),
    "csr-int32": (csr, np.int32, 70, 60, 40),
    "csr-int64": (csr, np.int64, 70, 100_000, 256),
    "adjoint": (adjoint, 17, 1001, 50),
    "adjoint-vector": (adjoint, 1, 20_000, 16),
    "columns": (_columns,),
    "update": (_update,),
}
