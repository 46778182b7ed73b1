"""The sparse kernel for large batches: each output walks a list of columns, summing in registers.

A tile of 32 rows is transposed into the second-level cache. An entry then costs two loads and no
store, which is a third faster than scattering, once the lists have been built.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from gpusketch.arrays import Array
from gpusketch.backends.specs import SparseSpec

from . import vector as v
from .blocks import load16, scale_block, store_block
from .compiler import kernel, pitch
from .turning import load_turned, store_turned
from .vector import LANES

ROWS = 2 * LANES
TILE_WIDTH = 1024
_TEAM = 4  # Outputs summed together, which hides the latency of the additions.
_MARGIN = LANES  # Columns on each side of a tile, so that loads can start on a cache line.
_ZEROS = TILE_WIDTH + 2 * _MARGIN  # The column of zeros that pads the lists.
_UNIT = 2  # Offsets count pairs of numbers, so that the address needs no shift.


class Lists(NamedTuple):
    outputs: Array
    """By tile, team and member. Teams are formed from lists of about one length."""
    lengths: Array
    """By tile and team."""
    columns: Array
    """By tile, team, step and member."""
    weights: Array


def work_size(m: int) -> int:
    """Numbers in the scratch: a block, the tile, and the sums."""
    return LANES * LANES + (_ZEROS + 1) * ROWS + -(-m // LANES) * LANES * ROWS


def pack(spec: SparseSpec, rows: Array, weights: Array) -> Lists:
    """The lists for entries of shape (columns, nnz)."""
    tiles = [
        _pack_tile(spec.n_components, rows[j : j + TILE_WIDTH], weights[j : j + TILE_WIDTH])
        for j in range(0, len(rows), TILE_WIDTH)
    ]
    return Lists(*map(np.concatenate, zip(*tiles, strict=True)))


def _pack_tile(m: int, rows: Array, weights: Array) -> Lists:
    counts = np.bincount(rows.ravel(), minlength=-(-m // _TEAM) * _TEAM)
    outputs = np.argsort(counts, kind="stable")
    lengths = counts[outputs[_TEAM - 1 :: _TEAM]]
    team, member = np.divmod(np.argsort(outputs), _TEAM)
    first_cell = (np.cumsum(lengths) - lengths)[team] * _TEAM + member

    order = np.argsort(rows.ravel().astype(np.uint16), kind="stable")
    first_entry = np.cumsum(counts) - counts
    cells = np.repeat(first_cell - _TEAM * first_entry, counts) + _TEAM * np.arange(len(order))
    columns = np.full(lengths.sum() * _TEAM, _ZEROS)
    columns[cells] = _MARGIN + order // rows.shape[1]
    packed = np.zeros(len(columns), np.float32)
    packed[cells] = weights.ravel()[order]
    step = ROWS // _UNIT
    return Lists(
        (outputs * step).astype(np.uint32), lengths, (columns * step).astype(np.uint16), packed
    )


def _places(e: v.Emitter, offsets: Any) -> list[Any]:
    """The two vectors of each member of a team."""
    b, integer = e.builder, cgutils.intp_t
    starts = [b.zext(b.load(cgutils.gep(b, offsets, k)), integer) for k in range(_TEAM)]
    return [b.add(b.mul(start, integer(_UNIT)), integer(k)) for start in starts for k in (0, LANES)]


@v.operation(lambda sums, outputs: types.UniTuple(v.Vector(sums.dtype), 2 * _TEAM))
def _load_team(e: v.Emitter, sums: Any, outputs: Any) -> Any:
    return [e.load(sums, place) for place in _places(e, outputs)]


@v.operation(v.nothing)
def _store_team(e: v.Emitter, sums: Any, outputs: Any, team: Any) -> None:
    for place, total in zip(
        _places(e, outputs), cgutils.unpack_tuple(e.builder, team), strict=True
    ):
        e.store(sums, place, total)


@v.operation(v.first_type)
def _step(e: v.Emitter, team: Any, tile: Any, columns: Any, weights: Any) -> Any:
    b = e.builder
    sizes = [b.fpext(b.load(cgutils.gep(b, weights, k)), tile.type.pointee) for k in range(_TEAM)]
    pairs = zip(_places(e, columns), cgutils.unpack_tuple(b, team), strict=True)
    return [
        e.fma(e.load(tile, place), e.splat(sizes[k // 2]), total)
        for k, (place, total) in enumerate(pairs)
    ]


@kernel
def apply(X: Array, lists: Lists, scale: float, work: Array, out: Array) -> None:
    (n_rows, width), m, x_pitch, block = X.shape, out.shape[1], pitch(X), v.pointer(work)
    tile, n_teams, zero = v.advance(block, LANES * LANES), -(-m // _TEAM), v.like(block, 0.0)
    sums, line = v.advance(tile, (_ZEROS + 1) * ROWS), v.items_a_line(block)
    lead = np.int64(X.ctypes.data) // X.itemsize % LANES
    for row in range(0, n_rows, ROWS):
        x = v.advance(v.pointer(X), row * x_pitch)
        for i in range(-ROWS, -(-m // LANES) * LANES * ROWS, LANES):  # From the column of zeros.
            v.store(sums, i, zero)
        owners, length, wanted, sizes = v.pointers(lists)

        for first in range(0, width, TILE_WIDTH):
            last = min(first + TILE_WIDTH, width)
            for half in range(0, ROWS, LANES):
                count = n_rows - row - half
                for j in range(first - lead, last, LANES):
                    source = v.advance(x, half * x_pitch + j)
                    turned = load_turned(source, x_pitch, count, -j, width - j, block)
                    store_block(v.advance(tile, (_MARGIN + j - first) * ROWS + half), ROWS, turned)

            # The next tile arrives meanwhile, a row at a time, which memory serves fastest.
            upcoming, done = v.advance(x, last if last < width else ROWS * x_pitch), 0
            n_left = ROWS
            for _ in range(n_teams):
                team = _load_team(sums, owners)
                for k in range(length[0]):
                    team = _step(team, tile, wanted, sizes)
                    wanted, sizes = v.advance(wanted, _TEAM), v.advance(sizes, _TEAM)
                    v.prefetch(upcoming, done + k * line)
                _store_team(sums, owners, team)
                done += length[0] * line
                if done >= min(width, TILE_WIDTH):
                    n_left -= 1
                    upcoming, done = v.advance(upcoming, x_pitch if n_left > 0 else 0), 0
                owners, length = v.advance(owners, _TEAM), v.advance(length, 1)

        for half in range(0, ROWS, LANES):
            y, count = v.advance(v.pointer(out), (row + half) * m), n_rows - row - half
            for i in range(0, m, LANES):
                totals = scale_block(load16(v.advance(sums, i * ROWS + half), ROWS), scale)
                store_turned(v.advance(y, i), m, min(count, LANES), m - i, totals, block)
