"""A shifted sketch of the columns of a tall matrix, with lanes along its rows.

Each output sums one row of the matrix from each of a few blocks. The first segment brings those
blocks into cache, and the others find them there.
"""

from typing import NamedTuple

from gpusketch.arrays import Array

from . import vector as v
from .compiler import Pointer, Pointers, inlined, kernel, pitch
from .shifted_draws import GROUP, TILE, Panel, row_of, segment_span
from .vector import LANES


class Terms(NamedTuple):
    """Room for the rows that one output sums at a time, at most a group: where, and their signs."""

    places: Array
    signs: Array
    n_blocks: int


@kernel
def add_columns(A: Array, arrays: Panel, room: Terms, sums: Array) -> None:
    """Add the unscaled sketch of A, whose rows are the panel's features, to ``sums``.

    A is at least a vector wide, and ``sums`` has whole vectors; the last holds A's last columns.
    """
    panel, terms, width = v.pointers(arrays), v.pointers(room), A.shape[1]
    length, n_segments = panel.block_length, panel.last_segment - panel.first_segment
    block, last_block = panel.first // length, (panel.last - 1) // length + 1
    while block < last_block:
        stop = min((block | (terms.n_blocks - 1)) + 1, last_block)
        coming, credit = stop * length - panel.first, 0
        for segment in range(panel.first_segment, panel.last_segment):
            origin, n_places = segment_span(panel, segment)
            drawn = row_of(panel, block, segment)
            for place in range(n_places):
                count = _list_terms(panel, drawn, n_places, place, block, stop, pitch(A), terms)
                target = v.advance(v.pointer(sums), (origin + place) * pitch(sums))
                credit += count
                n_rows = credit // n_segments
                ahead = v.advance(v.pointer(A), coming * pitch(A))
                _add_terms(v.pointer(A), width, terms, count, target, ahead, n_rows, pitch(A))
                coming, credit = coming + n_rows, credit - n_rows * n_segments
        block = stop


@inlined
def _list_terms(
    panel: Pointers,
    drawn: int,
    n_places: int,
    place: int,
    block: int,
    stop: int,
    step: int,
    terms: Pointers,
) -> int:
    count, word = 0, panel.signs[drawn + place]
    for b in range(block, stop):
        t = panel.starts[drawn + (place & -TILE) + (b & (GROUP - 1))] + (place & (TILE - 1))
        t += n_places * ((t < 0) - (t >= n_places))
        feature = b * panel.block_length + t
        if t < panel.block_length and panel.first <= feature < panel.last:
            terms.places[count] = (feature - panel.first) * step
            terms.signs[count] = 1 - 2 * (word >> (b & (GROUP - 1)) & 1)
            count += 1
    return count


@inlined
def _add_terms(
    a: Pointer,
    width: int,
    terms: Pointers,
    count: int,
    target: Pointer,
    ahead: Pointer,
    n_rows: int,
    step: int,
) -> None:
    for j in range(0, width - 4 * LANES + 1, 4 * LANES):
        s0, s1 = v.load(target, j), v.load(target, j + LANES)
        s2, s3 = v.load(target, j + 2 * LANES), v.load(target, j + 3 * LANES)
        for k in range(n_rows):
            for line in range(0, 4 * LANES, v.items_a_line(a)):
                v.prefetch(ahead, k * step + j + line)
        for k in range(count):
            row, sign = v.advance(a, terms.places[k] + j), terms.signs[k]
            s0, s1 = v.fma(v.load(row, 0), sign, s0), v.fma(v.load(row, LANES), sign, s1)
            s2 = v.fma(v.load(row, 2 * LANES), sign, s2)
            s3 = v.fma(v.load(row, 3 * LANES), sign, s3)
        v.store(target, j, s0)
        v.store(target, j + LANES, s1)
        v.store(target, j + 2 * LANES, s2)
        v.store(target, j + 3 * LANES, s3)
    for j in range(width & -4 * LANES, width, LANES):
        total, column = v.load(target, j), min(j, width - LANES)
        for k in range(n_rows):
            v.prefetch(ahead, k * step + j)
        for k in range(count):
            total = v.fma(v.load(a, terms.places[k] + column), terms.signs[k], total)
        v.store(target, j, total)
