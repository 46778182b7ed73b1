"""Four columns of sixteen rows, as four vectors.

Loads and stores of four numbers carry them between the quarters of a vector, which leaves only the
cheap shuffles that stay within a quarter.
"""

from typing import Any

from numba import types
from numba.core import cgutils

from .vector import LANES, Emitter, Vector, nothing, operation

QUAD = 4


def _transpose_quarters(e: Emitter, vectors: list[Any]) -> list[Any]:
    def mix(a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
        return e.shuffle(a, b, [first + k for first in range(0, LANES, QUAD) for k in pattern])

    a, b, c, d = vectors
    singles = (0, LANES, 1, LANES + 1), (2, LANES + 2, 3, LANES + 3)
    pairs = (0, 1, LANES, LANES + 1), (2, 3, LANES + 2, LANES + 3)
    return [mix(mix(a, b, one), mix(c, d, one), two) for one in singles for two in pairs]


@operation(lambda base, pitch: types.UniTuple(Vector(base.dtype), QUAD))
def load_columns(e: Emitter, base: Any, pitch: Any) -> Any:
    parts = [e.load(base, e.builder.mul(pitch, pitch.type(row)), QUAD) for row in range(LANES)]
    vectors = []
    for a, b, c, d in (parts[row::QUAD] for row in range(QUAD)):
        low, high = (e.shuffle(*two, list(range(2 * QUAD))) for two in ((a, b), (c, d)))
        vectors.append(e.shuffle(low, high, list(range(LANES))))
    return _transpose_quarters(e, vectors)


@operation(nothing)
def store_columns(e: Emitter, base: Any, pitch: Any, columns: Any) -> None:
    """The rows are written in order, so they may overlap."""
    vectors = _transpose_quarters(e, cgutils.unpack_tuple(e.builder, columns))
    for row in range(LANES):
        value, first = vectors[row % QUAD], row - row % QUAD
        quarter = e.shuffle(value, value, list(range(first, first + QUAD)))
        e.store(base, e.builder.mul(pitch, pitch.type(row)), quarter)
