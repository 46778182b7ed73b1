"""A shifted sketch of the columns of a tall matrix, with lanes along its rows.

Each row is read once, in order, and added to one row of sums in each segment. Neighbouring rows
go to neighbouring sums, so all memory is met in long runs.
"""

from gpusketch.arrays import Array

from . import vector as v
from .compiler import Lanes, Pointer, Pointers, inlined, kernel, pitch
from .shifted_draws import GROUP, Panel, place_of, row_of, segment_span
from .vector import LANES

_AHEAD = 1024  # Items, from the row that is added to the one that is fetched.


@kernel
def add_columns(A: Array, arrays: Panel, sums: Array) -> None:
    """Add the unscaled sketch of A, whose rows are the panel's features, to whole vectors."""
    panel, width, whole = v.pointers(arrays), A.shape[1], A.shape[1] & -LANES
    length, rest = panel.block_length, v.lanes_between(0, width - whole)
    step, ahead, rows = pitch(A), (_AHEAD // width + 1) * pitch(A), (v.pointer(sums), pitch(sums))
    for block in range(panel.first // length, (panel.last - 1) // length + 1):
        start = block * length
        for t in range(max(0, panel.first - start), min(length, panel.last - start)):
            x = v.advance(v.pointer(A), (start + t - panel.first) * step)
            tail = v.load_masked(x, whole, rest) if whole < width else v.like(x, 0.0)
            v.prefetch(x, ahead + whole)
            segment = panel.first_segment
            while segment + 4 <= panel.last_segment:  # Together, they wait for the cache once.
                a, b = (
                    _entry(panel, block, t, segment, rows),
                    _entry(panel, block, t, segment + 1, rows),
                )
                c = _entry(panel, block, t, segment + 2, rows)
                d = _entry(panel, block, t, segment + 3, rows)
                for j in range(0, width, LANES):
                    v.prefetch(x, ahead + j)
                    values = v.load(x, j) if j < whole else tail
                    _add(values, a, j)
                    _add(values, b, j)
                    _add(values, c, j)
                    _add(values, d, j)
                segment += 4
            for other in range(segment, panel.last_segment):
                a = _entry(panel, block, t, other, rows)
                for j in range(0, width, LANES):
                    v.prefetch(x, ahead + j)
                    _add(v.load(x, j) if j < whole else tail, a, j)


@inlined
def _entry(
    panel: Pointers, block: int, t: int, segment: int, rows: tuple[Pointer, int]
) -> tuple[Pointer, int]:
    """The sums to which feature t of a block goes in a segment, and its sign there."""
    (origin, length), bit = segment_span(panel, segment), block & (GROUP - 1)
    drawn = row_of(panel, block, segment)
    place = place_of(t, panel.starts[drawn + bit], length)
    sign = 1 - 2 * (panel.signs[drawn + place] >> bit & 1)
    return v.advance(rows[0], (origin + place) * rows[1]), sign


@inlined
def _add(values: Lanes, entry: tuple[Pointer, int], j: int) -> None:
    sums, sign = entry
    v.store(sums, j, v.fma(values, sign, v.load(sums, j)))
