"""Matrix products by BLAS or cuBLAS, with bounded temporaries."""

from gpusketch._arrays import Array
from gpusketch.backends.interface import Backend


def multiply(
    backend: Backend, X: Array, matrix: Array, out: Array, is_adding: bool = False
) -> None:
    """Set ``out`` to ``X @ matrix``, or add that to it."""
    if not is_adding and X.dtype == out.dtype and X.flags.c_contiguous and out.flags.c_contiguous:
        backend.xp.matmul(X, matrix, out=out)
        return
    # Half floats must be widened, and CuPy copies a strided operand whole.
    step = max(1, 4 * backend.STAGE_BYTES // (out.itemsize * max(matrix.shape)))
    for start in range(0, len(X), step):
        product = X[start : start + step].astype(out.dtype, copy=False) @ matrix
        if is_adding:
            out[start : start + step] += product
        else:
            out[start : start + step] = product
