"""Matrices with independent entries."""

from gpusketch.arrays import Array, Csr
from gpusketch.backends.specs import DenseSpec

from .arrays import csr_rows
from .launch import kernel, matrix
from .plans.device import THREADS, WARP, ceil_div


def dense_columns(spec: DenseSpec, columns: Array, out: Array) -> None:
    blocks = ceil_div(len(columns) * ceil_div(spec.n_components, 4), THREADS)
    launch = kernel("dense.cu", "dense_columns", out)
    launch(blocks, THREADS, spec=spec, columns=columns, out=matrix(out))


def csr_accumulate(X: Csr, first: int, tile: Array, out: Array) -> None:
    blocks = ceil_div(len(out) * ceil_div(out.shape[1], 4 * WARP) * WARP, THREADS)
    launch = kernel("dense.cu", "csr_accumulate", out)
    launch(blocks, THREADS, X=csr_rows(X), first=first, tile=matrix(tile), out=matrix(out))
