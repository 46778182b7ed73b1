"""Distances between chosen pairs of rows, dense or sparse, that cancellation cannot spoil."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from gpusketch import arrays
from gpusketch.analysis import norms
from gpusketch.arrays import Array, Csr, is_sparse
from gpusketch.operators.base import Sketch
from gpusketch.operators.dense import Cauchy
from gpusketch.operators.sparse import MaskedGaussian, SparseBinary

_DIFFERENCE_ENTRIES = 1 << 18


class Norm(NamedTuple):
    name: str
    of_rows: Callable[[Any], Array]
    p: float | None = None


def lp(p: float) -> Norm:
    return Norm(f"l{p:g}", functools.partial(norms.best_k_term_error, k=0, p=p), p)


def norms_of(sketch: Sketch | None, p: float | None = None) -> tuple[Norm, Norm]:
    """How to measure original and embedded rows: in ℓp, or as the sketch is meant to be used."""
    if p is not None:
        return (lp(norms.checked_p(p, "norm")),) * 2
    if isinstance(sketch, SparseBinary):
        return (lp(sketch.p),) * 2
    if isinstance(sketch, MaskedGaussian):
        s = sketch.block_size
        return Norm(f"block_norm(s={s})", functools.partial(norms.block_norm, s=s)), lp(1)
    if isinstance(sketch, Cauchy):
        return lp(1), Norm("cauchy_l1", norms.cauchy_l1)
    return (lp(2),) * 2


class Rows:
    """A table of any supported kind, whose rows come out on the host in double precision."""

    def __init__(self, data: Any, name: str = "X") -> None:
        self._name, self._source = name, arrays.unwrap(data, name)
        self.shape = tuple(self._source.array.shape)
        if len(self.shape) != 2 or self.shape[0] < 2:
            raise ValueError(f"{name} must be 2-D with two rows or more, not of shape {self.shape}")
        self._sparse = norms.host_csr(self._source) if isinstance(self._source.array, Csr) else None
        self.width = self.shape[1] if self._sparse is None else _mean_width(self._sparse)

    def take(self, rows: Array) -> Any:
        if self._sparse is not None:
            block = self._sparse[rows]
            is_finite = np.isfinite(block.data).all()
        else:
            values = self._source.values
            with arrays.device_of(values):
                block = arrays.to_host(values[arrays.move(rows, arrays.namespace(values))])
            block = block.astype(np.result_type(self._source.dtype, float))
            is_finite = np.isfinite(block).all()
        if not is_finite:
            row = rows[np.argmin(np.isfinite(norms.best_k_term_error(block, 0, np.inf)))]
            raise ValueError(f"row {row} of {self._name} holds NaN or infinity")
        return block


def pair_distances(A: Any, B: Any, i: Array, j: Array, norm: Norm) -> Array:
    """The distance from row ``i[k]`` of A to row ``j[k]`` of B, for most of the possible pairs."""
    if norm.p == 2:
        distances, is_doubtful = _by_inner_products(A, B, i, j)
        pending = np.flatnonzero(is_doubtful)
    elif norm.p == 1 and not is_sparse(A) and A.dtype.kind == "f":
        from scipy.spatial.distance import cdist

        return cast(Array, cdist(A, B, "cityblock")[i, j])
    else:
        distances, pending = np.empty(len(i)), np.arange(len(i))
    for chosen, rows in differences(A, B, i, j, pending):
        distances[chosen] = norm.of_rows(rows)
    return distances


def differences(
    A: Any, B: Any, i: Array, j: Array, pairs: Array, min_width: int = 1
) -> Iterator[tuple[Array, Any]]:
    """Bounded batches of ``pairs``, each with its rows A[i] - B[j]."""
    width = _mean_width(A) + _mean_width(B) if is_sparse(A) else A.shape[1]
    step = max(1, _DIFFERENCE_ENTRIES // max(width, min_width))
    for start in range(0, len(pairs), step):
        chosen = pairs[start : start + step]
        yield chosen, A[i[chosen]] - B[j[chosen]]


def _by_inner_products(A: Any, B: Any, i: Array, j: Array) -> tuple[Array, Array]:
    """Fast ℓ2 distances, and which of them have lost too many digits."""
    with np.errstate(over="ignore", invalid="ignore"):
        if is_sparse(A):
            A, B = _without_empty_columns(A, B)
            products = (A @ B.conj().T).toarray()
        else:
            A, B = A - A[0], B - A[0]  # A shared offset would make every pair doubtful.
            products = A @ B.conj().T
        sizes = (abs(A) ** 2).sum(axis=1)[i] + (abs(B) ** 2).sum(axis=1)[j]
        squares = sizes - 2 * products.real[i, j]
        return np.sqrt(squares), ~(squares > 1e-5 * sizes + 1e-280)


def _without_empty_columns(A: Any, B: Any) -> tuple[Any, Any]:
    """SciPy's product takes memory in proportion to the width, which may be 2**40."""
    used = np.unique(np.concatenate([A.indices, B.indices, [0]]))
    A, B = (
        type(M)((M.data, np.searchsorted(used, M.indices), M.indptr), (M.shape[0], len(used)))
        for M in (A, B)
    )
    return A, B


def _mean_width(matrix: Any) -> int:
    return int(matrix.nnz // matrix.shape[0]) + 1
