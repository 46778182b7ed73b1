"""Tiles of matrices with independent entries, and their products with half floats and CSR rows."""

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import DenseSpec, Purpose

from . import vector as v
from .blocks import transpose
from .compiler import kernel
from .mixed_product import DEPTH, ROWS, WORK_ITEMS, multiply_halves
from .plans import dense as plans
from .random import as_int64, philox, weight
from .threads import for_spans, scratch, sum_over_columns
from .vector import LANES

_DENSE = int(Purpose.DENSE)


def dense_columns(spec: DenseSpec, columns: Array, out: Array) -> None:
    seed, kind = as_int64(spec.seed), int(spec.weights)

    def generate(start: int, stop: int) -> None:
        _generate(seed, kind, spec.scale, columns[start:stop], out[start:stop])

    for_spans(generate, len(columns), 4 * spec.n_components + 100)


def multiplies_halves(X: Array, m: int) -> bool:
    return plans.path(len(X), m, X.dtype) == "half-tiles"


def half_product(X: Array, tile: Array, out: Array) -> None:
    def multiply(rows: slice, first: int, last: int, result: Array) -> None:
        work = scratch("chunk", WORK_ITEMS, out.dtype)
        multiply_halves(X[rows, first:last], tile[first:last], work, result)

    width, m = tile.shape
    sum_over_columns(multiply, out, range(0, width, DEPTH), width * (m / 16 + 1), ROWS)


def csr_accumulate(X: Csr, first: int, tile: Array, out: Array) -> None:
    def accumulate(start: int, stop: int) -> None:
        _accumulate(X.data, X.indices, X.indptr[start : stop + 1], first, tile, out[start:stop])

    share = len(tile) / X.shape[1]
    for_spans(accumulate, len(out), 1 + len(X.data) / len(out) * (1 + share * out.shape[1] / 2))


@kernel
def _generate(seed: int, kind: int, scale: float, columns: Array, out: Array) -> None:
    m = out.shape[1]
    for k in range(len(columns)):
        column, target = columns[k], v.advance(v.pointer(out), k * m)
        for first in range(0, m, 4 * LANES):
            words = transpose(philox(seed, column, column >> 32, v.count_from(first >> 2), _DENSE))
            for i in range(first, min(first + 4 * LANES, m), LANES):
                entries = v.like(target, weight(kind, words[(i - first) // LANES])) * scale
                v.store_masked(target, i, entries, v.lanes_between(0, m - i))


@kernel
def _accumulate(
    data: Array, indices: Array, indptr: Array, first: int, tile: Array, out: Array
) -> None:
    m = out.shape[1]
    for row in range(len(out)):
        y = v.advance(v.pointer(out), row * m)
        for k in range(indptr[row], indptr[row + 1]):
            if first <= indices[k] < first + len(tile):
                column, value = v.advance(v.pointer(tile), (indices[k] - first) * m), data[k]
                for i in range(m):
                    y[i] += value * column[i]
