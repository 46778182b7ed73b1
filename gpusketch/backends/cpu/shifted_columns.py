"""A shifted sketch of the columns of a tall matrix, with lanes along its rows.

Each row is read once, in order, and added to one row of sums in each segment. Neighbouring rows
go to neighbouring sums, so all memory is met in long runs.
"""

from gpusketch.arrays import Array

from . import vector as v
from .compiler import kernel, pitch
from .shifted_draws import GROUP, Panel, place_of, row_of, segment_span
from .vector import LANES

_AHEAD = 1024  # Items, from the row that is added to the one that is fetched.


@kernel
def add_columns(A: Array, arrays: Panel, sums: Array) -> None:
    """Add the unscaled sketch of A, whose rows are the panel's features, to whole vectors."""
    panel, whole = v.pointers(arrays), A.shape[1] & -LANES
    length, rest = panel.block_length, v.lanes_between(0, A.shape[1] - whole)
    ahead = (_AHEAD // A.shape[1] + 1) * pitch(A)
    for block in range(panel.first // length, (panel.last - 1) // length + 1):
        start, bit = block * length, block & (GROUP - 1)
        drawn = row_of(panel, block, panel.first_segment)
        for t in range(max(0, panel.first - start), min(length, panel.last - start)):
            x = v.advance(v.pointer(A), (start + t - panel.first) * pitch(A))
            tail = v.load_masked(x, whole, rest) if whole < A.shape[1] else v.like(x, 0.0)
            v.prefetch(x, ahead + whole)
            for segment in range(panel.first_segment, panel.last_segment):
                origin, n_places = segment_span(panel, segment)
                row = drawn + (segment - panel.first_segment) * panel.pitch
                place = place_of(t, panel.starts[row + bit], n_places)
                sign = 1 - 2 * (panel.signs[row + place] >> bit & 1)
                y = v.advance(v.pointer(sums), (origin + place) * pitch(sums))
                for j in range(0, whole, LANES):
                    v.prefetch(x, ahead + j)
                    v.store(y, j, v.fma(v.load(x, j), sign, v.load(y, j)))
                if whole < A.shape[1]:
                    v.store(y, whole, v.fma(tail, sign, v.load(y, whole)))
