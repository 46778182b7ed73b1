"""A seeded orthogonal transform of any length, and its first rows as a sketch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from gpusketch import _checks, arrays
from gpusketch.arrays import Array, Csr
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import ROTATION_ROUND_STRIDE, Purpose, RotationSpec
from gpusketch.operators.base import MAX_COMPONENTS, Sketch
from gpusketch.operators.rowmap import RowMap

# Rotating one entry of a row costs about as much as this many multiply-adds with a stored column.
_TRANSFORM_COST = 8


@dataclass(frozen=True)
class Rotation(Sketch):
    """An orthogonal transform of any length, without padding: it keeps ℓ2 distances exactly.

    Three rounds of random signs and a fast transform mix a row about as well as a dense random
    rotation does, in time n log n. With m = n, `adjoint` undoes `apply`. With m < n the result is
    the first m entries times √(n / m), so the matrix has orthogonal rows.

    Parameters
    ----------
    n_features : int
        n, below 2**31. Lengths with a small odd factor, such as 768 or 3584, are the fastest.
    n_components : int, optional
        m, at most n and at most 2**24. The default is n.
    seed
        See `Sketch`.
    """

    n_components: int = None  # type: ignore[assignment]  # An int once constructed.

    method = "rotation"
    _min_rows = None

    def __post_init__(self) -> None:
        why = "cuFFT takes no longer rows"
        n = _checks.integer("n_features", self.n_features, 1, 2**31 - 1, why)
        if n <= MAX_COMPONENTS:
            why = "a rotation has no more rows than n_features"
        else:
            why = "it is n_features unless given, and a sketch has at most 2**24 rows"
        m = n if self.n_components is None else self.n_components
        self._set(n_components=_checks.integer("n_components", m, 1, min(n, MAX_COMPONENTS), why))
        super().__post_init__()

    @cached_property
    def _spec(self) -> RotationSpec:
        m, n = self.shape
        return RotationSpec(self.seed, n, m, math.sqrt(n / m))

    @cached_property
    def _forward(self) -> RowMap:
        return super()._forward._replace(works_in_place=True, keeps_half=True)

    @cached_property
    def _backward(self) -> RowMap:
        return super()._backward._replace(works_in_place=True, keeps_half=True)

    def _apply(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        if not offset:
            backend.rotation_apply(self._spec, X, out)
            return
        for rows, padded in _zero_blocks(backend, len(X), offset + X.shape[1], X):
            padded[:, offset:] = X[rows]
            backend.rotation_apply(self._spec, padded, out[rows])

    def _adjoint(self, backend: Backend, Y: Array, out: Array) -> None:
        backend.rotation_adjoint(self._spec, Y, out)

    def _columns(self, backend: Backend, indices: Array, out: Array) -> None:
        """A column costs a transform and so does a row, so take whichever are fewer."""
        xp, (m, n) = backend.xp, self.shape
        for rows, block in _zero_blocks(backend, min(len(indices), m), n, out):
            if len(indices) <= m:
                block[xp.arange(len(block)), indices[rows]] = 1
                backend.rotation_apply(self._spec, block, out[rows])
            else:
                units = xp.eye(len(block), m, rows.start, dtype=out.dtype)
                backend.rotation_adjoint(self._spec, units, block)
                out[:, rows] = block[:, indices].T

    def _apply_csr(self, backend: Backend, X: Csr, offset: int, out: Array) -> None:
        """Rows pass through bounded scratch where that is cheaper than generating columns."""
        (m, n), (n_rows, width) = self.shape, X.shape
        n_used = min(len(X.data), width)
        n_tiles = 1 + n_used * out[0].nbytes // (4 * backend.STAGE_BYTES)
        n_saved = n_rows - min(n_used, n_tiles * m)
        if _TRANSFORM_COST * n_saved * n > len(X.data) * m:
            super()._apply_csr(backend, X, offset, out)
            return
        for rows, block in _zero_blocks(backend, n_rows, width, out):
            backend.csr_to_rows(X.rows(rows.start, rows.stop), block)
            self._apply(backend, block, offset, out[rows])

    def _probe(self, backend: Backend, columns: Array) -> list[Array]:
        places = (columns + turn * ROTATION_ROUND_STRIDE for turn in range(3))
        return [backend.random_signs(self.seed, Purpose.ROTATION, each) for each in places]


def _zero_blocks(
    backend: Backend, n_rows: int, width: int, like: Array
) -> Iterator[tuple[slice, Array]]:
    """Runs of rows, each with zeroed scratch of this width."""
    step = min(n_rows, max(1, backend.STAGE_BYTES // (width * like.itemsize)))
    scratch = arrays.allocate(backend.xp, (step, width), like.dtype, "one row")
    for start in range(0, n_rows, step):
        block = scratch[: n_rows - start]
        block.fill(0)
        yield slice(start, start + len(block)), block
