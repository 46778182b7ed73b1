"""The self-test's cases: each kind and dtype, through shapes that reach each kernel."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpusketch import _arrays
from gpusketch._arrays import Array
from gpusketch._extras import require
from gpusketch.backends import get_backend
from gpusketch.diagnostics.compare import on_host
from gpusketch.operators.base import Sketch
from gpusketch.operators.fwht import fwht
from gpusketch.operators.kinds import KINDS, create

DTYPES = ("float32", "float64", "complex64", "complex128", "float16", "int8")
VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    **{method: (method, {}) for method in KINDS},
    "sparse-sign,d=1": ("sparse-sign", {"nnz_per_column": 1}),
    "sparse-sign,d=37": ("sparse-sign", {"nnz_per_column": 37}),
    "hashed-hadamard,unflipped": ("hashed-hadamard", {"flip_signs": False, "bucket_size": 3}),
    "hashed-fourier,complex": ("hashed-fourier", {"real_output": False}),
}
_SEED = 0xFEDC_BA98_7654_3210  # Both halves of the key matter.


class Outcome(NamedTuple):
    """Two NumPy arrays that should agree, each entry a sum of up to ``n_terms`` numbers."""

    actual: Array
    expected: Array
    n_terms: int = 1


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

    def sketch(self, n_features: int, n_components: int, seed: int = _SEED) -> Sketch:
        method, options = VARIANTS[self.kind]
        return create(method, n_features, n_components, seed=seed, **options)

    def data(self, *shape: int) -> Array:
        real, imaginary = 10 * np.random.default_rng(shape).standard_normal((2, *shape))
        return (real + 1j * imaginary if "complex" in self.dtype else real).astype(self.dtype)

    def place(self, array: Array) -> Array:
        """A dense or sparse host array, where the back end computes."""
        xp = get_backend(self.backend).xp
        if xp is np or not scipy.sparse.issparse(array):
            return _arrays.move(array, xp)
        matrix = require("cupyx.scipy.sparse").csr_matrix(array)
        # Set afterwards, because some versions of CuPy narrow the indices.
        matrix.indices, matrix.indptr = xp.asarray(array.indices), xp.asarray(array.indptr)
        return matrix

    def check(self, operation: Callable[..., Array], X: Array, placed: Array = None) -> Outcome:
        actual = operation(self.place(X) if placed is None else placed, backend=self.backend)
        return Outcome(on_host(actual), operation(X, backend="reference"), X.shape[-1])


def _apply(setting: Setting, n_rows: int, n: int, m: int) -> Outcome:
    return setting.check(setting.sketch(n, m).apply, setting.data(n_rows, n))


def _adjoint(setting: Setting, n_rows: int, n: int, m: int) -> Outcome:
    return setting.check(setting.sketch(n, m).adjoint, setting.data(n_rows, m))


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
    n = 2**20 if "fourier" in setting.kind else 2**36
    apply = functools.partial(setting.sketch(n, 40).apply, offset=n // 2 - 77)
    return setting.check(apply, setting.data(3, 300))


def _csr(setting: Setting, n: int, m: int, index: type) -> Outcome:
    # Rows of very different lengths, one empty, with unsorted and repeated indices.
    indptr = np.cumsum([0, 5, 0, 70, 1, 33])
    indices = np.random.default_rng(0).integers(0, n, indptr[-1])
    indices[1] = indices[0]
    X = scipy.sparse.csr_array((setting.data(len(indices)), indices, indptr), shape=(5, n))
    X.indices, X.indptr = X.indices.astype(index), X.indptr.astype(index)
    return setting.check(setting.sketch(n, m).apply, X)


def _columns(setting: Setting) -> Outcome:
    return setting.check(setting.sketch(5000, 48).columns, np.arange(4999, 0, -97))


def _update(setting: Setting) -> Outcome:
    sketch, indices, deltas = setting.sketch(5000, 48), np.array([7, 4999, 7]), setting.data(3)
    expected = sketch.columns(indices, backend="reference") @ deltas
    dtype = np.promote_types(deltas.dtype, "F" if expected.dtype.kind == "c" else "f")
    y = sketch.update(setting.place(np.zeros(48, dtype)), indices, deltas)
    return Outcome(on_host(y), expected.astype(dtype))


def _fwht(setting: Setting, n_rows: int, n: int) -> Outcome:
    return setting.check(fwht, setting.data(n_rows, n))


def _fwht_in_place(setting: Setting) -> Outcome:
    X = setting.data(3, 2048)
    placed = setting.place(X.copy())
    fwht(placed, normalize=True, backend=setting.backend, out=placed)
    return Outcome(on_host(placed), fwht(X, normalize=True, backend="reference"))


_Paths = dict[str, tuple[Callable[[Setting], Outcome], tuple[str, ...]]]
_FLOATS = DTYPES[:4]

_SKETCH_PATHS: _Paths = {
    "batch": (lambda s: _apply(s, 70, 1024, 96), DTYPES),
    "short-rows": (lambda s: _apply(s, 37, 13, 40), DTYPES),
    "long-rows": (lambda s: _apply(s, 9, 12_000, 64), DTYPES),
    "long-vector": (lambda s: _apply(s, 1, 70_001, 40), DTYPES),
    "wide-output": (lambda s: _apply(s, 9, 100, 30_000), DTYPES),
    "misaligned": (_misaligned, DTYPES),
    "transposed": (_transposed, DTYPES),
    "from-host": (_from_host, DTYPES),
    "offset": (_offset, DTYPES),
    "csr-int32": (lambda s: _csr(s, 300, 40, np.int32), _FLOATS),
    "csr-int64": (lambda s: _csr(s, 100_000, 40, np.int64), _FLOATS),
    "csr-wide-output": (lambda s: _csr(s, 300, 60_000, np.int32), _FLOATS),
    "adjoint": (lambda s: _adjoint(s, 19, 1001, 50), DTYPES),
    "adjoint-long": (lambda s: _adjoint(s, 1, 70_001, 40), DTYPES),
    "adjoint-wide": (lambda s: _adjoint(s, 3, 100, 60_000), DTYPES),
    "columns": (_columns, ("float64",)),
    "update": (_update, _FLOATS),
}
_FWHT_PATHS: _Paths = {
    **{
        f"n=2^{k}": (functools.partial(_fwht, n_rows=max(1, 5000 >> k), n=1 << k), DTYPES)
        for k in range(19)
    },
    "in-place": (_fwht_in_place, _FLOATS),
}


def cases(backend: str) -> Iterator[Case]:
    """The cases that every back end can afford."""
    for kind, paths in (*((kind, _SKETCH_PATHS) for kind in VARIANTS), ("fwht", _FWHT_PATHS)):
        for dtype, (path, (run, dtypes)) in itertools.product(DTYPES, paths.items()):
            if dtype in dtypes:
                yield Case(kind, dtype, path, functools.partial(run, Setting(backend, kind, dtype)))
