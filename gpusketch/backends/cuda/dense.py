"""Matrices with independent entries."""

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import DenseSpec

from .arrays import csr_arguments
from .launch import THREADS, WARP, ceil_div, has_quads, kernel


def dense_columns(spec: DenseSpec, columns: Array, out: Array) -> None:
    blocks = ceil_div(len(columns) * ceil_div(spec.n_components, 4), THREADS)
    kernel("dense.cu", "dense_columns", out)(
        blocks, THREADS, spec.seed, spec.weights, columns, len(columns), spec.n_components,
        spec.scale, has_quads(out), out,
    )  # fmt: skip


def csr_accumulate(X: Csr, first: int, tile: Array, out: Array) -> None:
    n_warps = len(out) * ceil_div(out.shape[1], 4 * WARP)
    kernel("dense.cu", "csr_accumulate", out)(
        ceil_div(n_warps * WARP, THREADS), THREADS, *csr_arguments(X), first, tile, *tile.shape,
        has_quads(tile) and has_quads(out), out,
    )  # fmt: skip
