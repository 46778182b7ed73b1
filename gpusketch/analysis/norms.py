"""Norms and estimators along the last axis, computed where the array lives."""

import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from gpusketch import _checks, arrays
from gpusketch.arrays import Array, Csr, Namespace, Operand

_BLOCK_ENTRIES = 1 << 20


def block_norm(X: Any, s: int) -> Any:
    """Krahmer and Ward's norm: the ℓ2 norm of the ℓ1 norms of blocks of s sorted magnitudes.

    It runs from the ℓ2 norm at s = 1 to the ℓ1 norm at s = n, and `MaskedGaussian` embeds it.

    Parameters
    ----------
    X : array of shape (..., n)
        NumPy, CuPy, PyTorch or sparse. No gradient flows through the result.
    s : int
        The block size. It need not divide n.

    Returns
    -------
    array of shape (...)
        Real, where X lives, at the precision of X.
    """
    s = _checks.integer("s", s, 1)

    def measure(xp: Namespace, rows: Array) -> Array:
        rows = _descending(xp, rows)
        size = min(s, rows.shape[1])
        whole = rows.shape[1] // size * size
        sums = rows[:, :whole].reshape(len(rows), -1, size).sum(axis=2)
        last = rows[:, whole:].sum(axis=1)
        return _lp(xp, xp.concatenate([sums, last[:, None]], axis=1), 2)

    return _along_rows(X, "X", measure)


def k_norm(X: Any, s: int) -> Any:
    """The ℓ1 norm of the s largest entries, plus √s times the ℓ2 norm of the rest.

    It lies between 1 and 1.63 times `block_norm`, whose parameters and result it shares.
    """
    s = _checks.integer("s", s, 1)

    def measure(xp: Namespace, rows: Array) -> Array:
        rows = _descending(xp, rows)
        return cast(Array, rows[:, :s].sum(axis=1) + math.sqrt(s) * _lp(xp, rows[:, s:], 2))

    return _along_rows(X, "X", measure)


def best_k_term_error(X: Any, k: int, p: float = 2) -> Any:
    """The ℓp distance from each row to the nearest vector with at most k nonzeros.

    ``k`` may be 0, and ``p`` is at least 1 or ``math.inf``. X and the result are as in
    `block_norm`.
    """
    k = _checks.integer("k", k, 0)
    p = p if p == math.inf else checked_p(p)

    def measure(xp: Namespace, rows: Array) -> Array:
        return _lp(xp, _descending(xp, rows)[:, k:] if k else rows, p)

    return _along_rows(X, "X", measure)


def cauchy_l1(Y: Any) -> Any:
    """Estimate ‖x‖₁ from y = Ax, for a `Cauchy` sketch A and real x, as the median of ``|y|``.

    Y has shape (..., m), and the result is as in `block_norm`. For a distance, pass the
    difference of two sketched rows.
    """
    source = arrays.unwrap(Y, "Y")
    if isinstance(source.array, Csr):
        raise TypeError("Y must be a dense array, as the output of a sketch is")
    if source.array.shape[-1:] == (0,):
        raise ValueError(f"Y has shape {source.array.shape}, but a median needs a column or more")

    def measure(xp: Namespace, rows: Array) -> Array:
        rows, width = xp.sort(rows, axis=1), rows.shape[1]
        return rows[:, (width - 1) // 2] / 2 + rows[:, width // 2] / 2

    return _along_rows(Y, "Y", measure)


def checked_p(value: object, name: str = "p") -> float:
    p = _checks.real(name, value)
    if p < 1:
        raise ValueError(f"{name}={p:g} gives no norm; the nearest valid value is 1")
    return p


def _descending(xp: Namespace, rows: Array) -> Array:
    return xp.sort(rows, axis=1)[:, ::-1]


def _lp(xp: Namespace, rows: Array, p: float) -> Array:
    if p == 1 or rows.shape[1] == 0:
        return cast(Array, rows.sum(axis=1))
    largest = rows.max(axis=1)
    if p == math.inf:
        return cast(Array, largest)
    # Powers of the raw entries could overflow or vanish.
    scale = xp.where(xp.isfinite(largest) & (largest > 0), largest, 1.0)
    return cast(Array, scale * ((rows / scale[:, None]) ** p).sum(axis=1) ** (1 / p))


def _along_rows(data: Any, name: str, measure: Callable[[Any, Array], Array]) -> Any:
    """Apply ``measure`` to bounded blocks of magnitudes in double precision."""
    source = arrays.unwrap(data, name)
    arrays.warn_of_gradient("this norm", data)
    shape = source.array.shape
    if not shape:
        raise ValueError(f"{name} must have at least one axis, but is a scalar")
    xp = arrays.namespace(source.values)
    blocks = _sparse_magnitudes if isinstance(source.array, Csr) else _dense_magnitudes
    with arrays.device_of(source.values):
        result = xp.zeros(math.prod(shape[:-1]), arrays.real_dtype(source.dtype))
        if result.size and shape[-1]:
            for places, rows in blocks(source):
                # Sorting moves a NaN to where some measures never look.
                result[places] = xp.where(xp.isnan(rows).any(axis=1), np.nan, measure(xp, rows))
        restored = source.restore(result.reshape(shape[:-1]))
    return restored[()] if isinstance(restored, np.ndarray) else restored


def _dense_magnitudes(source: Operand) -> Iterator[tuple[Any, Array]]:
    xp, width = arrays.namespace(source.values), source.values.shape[-1]
    rows = source.values.reshape(-1, width)
    step = max(1, _BLOCK_ENTRIES // width)
    for start in range(0, len(rows), step):
        places = slice(start, start + step)
        block = rows[places].astype(np.result_type(source.dtype, float), copy=False)
        yield places, xp.abs(block)


def _sparse_magnitudes(source: Operand) -> Iterator[tuple[Any, Array]]:
    """Each row's nonzeros, packed to the left: no measure here depends on their places."""
    xp, matrix = arrays.namespace(source.values), host_csr(source)
    counts = np.diff(matrix.indptr)
    order = np.argsort(-counts, kind="stable")  # Rows of like length share a block.
    start = 0
    while start < len(order) and (width := int(counts[order[start]])):
        places = order[start : start + max(1, _BLOCK_ENTRIES // width)]
        rows = np.zeros((len(places), width))
        rows[np.arange(width) < counts[places, None]] = np.abs(matrix[places].data)
        yield arrays.move(places, xp), arrays.move(rows, xp)
        start += len(places)


def host_csr(source: Operand) -> Any:
    """A private SciPy copy of sparse input, in double precision and without repeated indices."""
    from scipy.sparse import csr_array

    data, indices, indptr = (arrays.to_host(part) for part in source.array[:3])
    data = data.astype(np.result_type(source.dtype, float))
    shape = (len(indptr) - 1, source.array.shape[-1])
    matrix = csr_array((data, indices.astype(np.int64), indptr.astype(np.int64)), shape=shape)
    matrix.sum_duplicates()
    return matrix
