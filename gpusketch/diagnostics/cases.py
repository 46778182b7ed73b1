"""The self-test's cases: each kind and dtype, through shapes that reach each kernel."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpusketch import arrays
from gpusketch._extras import require
from gpusketch.arrays import NUMPY, Array
from gpusketch.backends import get_backend
from gpusketch.diagnostics.compare import on_host
from gpusketch.operators.base import Sketch
from gpusketch.operators.fwht import fwht
from gpusketch.operators.kinds import KINDS, create, own_keywords

DTYPES = ("float32", "float64", "complex64", "complex128", "float16", "int8")
SKETCHES = (*KINDS, "hashed-fourier-complex")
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

    def sketch(self, n: int, m: int, d: int | None = None, seed: int = _SEED) -> Sketch:
        """``d`` is the nonzeros of a column, or the size of a bucket."""
        method = self.kind.removesuffix("-complex")
        options = {
            "nnz_per_column": d,
            "block_size": d and m // d,
            "bucket_size": d,
            "real_output": method == self.kind,
        }
        return create(method, n, m, seed=seed, **{k: options.get(k) for k in own_keywords(method)})

    def data(self, *shape: int) -> Array:
        real, imaginary = 10 * np.random.default_rng(shape).standard_normal((2, *shape))
        return (real + 1j * imaginary if "complex" in self.dtype else real).astype(self.dtype)

    def place(self, array: Array) -> Array:
        """A dense or sparse host array, where the back end computes."""
        xp = get_backend(self.backend).xp
        if xp is NUMPY or not scipy.sparse.issparse(array):
            return arrays.move(array, xp)
        matrix = require("cupyx.scipy.sparse").csr_matrix(array)
        # Set afterwards, because some versions of CuPy narrow the indices.
        matrix.indices, matrix.indptr = xp.asarray(array.indices), xp.asarray(array.indptr)
        return matrix

    def check(self, operation: Callable[..., Array], X: Array, placed: Array = None) -> Outcome:
        actual = operation(self.place(X) if placed is None else placed, backend=self.backend)
        return Outcome(on_host(actual), operation(X, backend="reference"), X.shape[-1])


def _apply(setting: Setting, n_rows: int, n: int, m: int, d: int | None = None) -> Outcome:
    return setting.check(setting.sketch(n, m, d).apply, setting.data(n_rows, n))


def _adjoint(setting: Setting, n_rows: int, n: int, m: int, d: int | None = None) -> Outcome:
    return setting.check(setting.sketch(n, m, d).adjoint, setting.data(n_rows, m))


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


def _csr(
    setting: Setting, index: type, longest: int, n: int, m: int, d: int | None = None
) -> Outcome:
    # Rows of very different lengths, one empty, with unsorted and repeated indices.
    indptr = np.cumsum([0, 5, 0, longest, 1, 33])
    indices = np.random.default_rng(0).integers(0, n, indptr[-1])
    indices[1] = indices[0]
    X = scipy.sparse.csr_array((setting.data(len(indices)), indices, indptr), shape=(5, n))
    X.indices, X.indptr = X.indices.astype(index), X.indptr.astype(index)
    return setting.check(setting.sketch(n, m, d).apply, X)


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


# The shapes follow the choices that backends/cuda makes between its kernels.
_Paths = dict[str, tuple[Any, ...]]
_EVERY_KIND: _Paths = {
    "batch": (_apply, 17, 1028, 96),
    "short-rows": (_apply, 70, 13, 40),
    "long-vector": (_apply, 1, 20_001, 16),
    "misaligned": (_misaligned,),
    "transposed": (_transposed,),
    "from-host": (_from_host,),
    "offset": (_offset,),
    "csr-int32": (_csr, np.int32, 70, 60, 40),
    "csr-int64": (_csr, np.int64, 70, 100_000, 256),
    "adjoint": (_adjoint, 17, 1001, 50),
    "adjoint-vector": (_adjoint, 1, 20_000, 16),
    "columns": (_columns,),
    "update": (_update,),
}
_SPARSE: _Paths = {
    "tiled": (_apply, 17, 1028, 600, 8),
    "tiled-groups": (_apply, 6, 200, 2056, 8),
    "streaming": (_apply, 1, 20_000, 8192, 1),
    "streaming-wide": (_apply, 1, 3000, 20_000, 2),
    "sorted": (_apply, 5, 250, 69_999, 3),
    "long-columns": (_apply, 5, 100, 34, 17),
    "longest-columns": (_apply, 2, 3, 2100, 2100),
    "csr-long-row": (_csr, np.int32, 2600, 5000, 26, 13),
    "csr-wide": (_csr, np.int32, 70, 300, 3200, 8),
    "csr-long-columns": (_csr, np.int64, 70, 300, 80, 40),
    "adjoint-long-columns": (_adjoint, 5, 100, 66, 33),
}
_HADAMARD: _Paths = {
    "full-tile": (_apply, 2, 16_384, 1024),
    "many-samples": (_apply, 2, 200, 600, 512),
    "adjoint-many-samples": (_adjoint, 3, 30, 100),
}
_OWN_PATHS = {
    **dict.fromkeys(("sparse-sign", "sparse-binary", "masked-gaussian"), _SPARSE),
    **dict.fromkeys(("hashed-hadamard", "fast-jl"), _HADAMARD),
}
_FWHT: _Paths = {
    **{f"n=2^{k}": (_fwht, max(1, 5000 >> k), 1 << k) for k in range(19)},
    "in-place": (_fwht_in_place,),
}
# cupyx has no sparse matrices of narrower types, and they cannot hold a result.
_FEWER_DTYPES = {
    **dict.fromkeys((_csr, _update, _fwht_in_place), DTYPES[:4]),
    _columns: ("float64",),
}


def cases(backend: str) -> Iterator[Case]:
    """The cases that every back end can afford."""
    for kind in (*SKETCHES, "fwht"):
        paths = _FWHT if kind == "fwht" else _EVERY_KIND | _OWN_PATHS.get(kind, {})
        for dtype in DTYPES:
            setting = Setting(backend, kind, dtype)
            for path, (run, *arguments) in paths.items():
                if dtype in _FEWER_DTYPES.get(run, DTYPES):
                    yield Case(kind, dtype, path, functools.partial(run, setting, *arguments))
