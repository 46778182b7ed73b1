"""Matrices with independent entries."""

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import DenseSpec

from .arrays import csr_rows
from .launch import kernel, limits, matrix
from .plans import dense as plans
from .plans.device import THREADS, WARP, ceil_div
from .sums import summed_into


def dense_columns(spec: DenseSpec, columns: Array, out: Array) -> None:
    blocks = ceil_div(len(columns) * ceil_div(spec.n_components, 4), THREADS)
    launch = kernel("dense.cu", "dense_columns", out)
    launch(blocks, THREADS, spec=spec, columns=columns, out=matrix(out))


def multiplies_halves(X: Array, m: int) -> bool:
    return plans.path(len(X), m, X.dtype) == "half-tiles"


def half_product(X: Array, tile: Array, out: Array) -> None:
    grid, depth = plans.half_product(len(X), len(tile), out.shape[1], limits())
    launch = kernel("half_product.cu", "half_product", X)
    with summed_into(out, grid[1]) as parts:
        launch(grid, plans.THREADS, X=matrix(X), W=matrix(tile), depth=depth, out=matrix(parts))


def csr_accumulate(X: Csr, first: int, tile: Array, out: Array) -> None:
    blocks = ceil_div(len(out) * ceil_div(out.shape[1], 4 * WARP) * WARP, THREADS)
    launch = kernel("dense.cu", "csr_accumulate", out)
    launch(blocks, THREADS, X=csr_rows(X), first=first, tile=matrix(tile), out=matrix(out))
