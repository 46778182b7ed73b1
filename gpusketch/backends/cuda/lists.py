"""Pack the entries of a sparse matrix into the lists that sparse_tiled.cu walks. Host only."""

from typing import NamedTuple

import numpy as np

from gpusketch._arrays import Array

_WARP = 32
_SLAB_ENTRIES = 1 << 17  # Packed together; few enough for the temporaries to stay in cache.
_PARTNER = 4  # Lanes l and l ^ 4 conflict unless their columns differ in parity.


class Layout(NamedTuple):
    """How a block divides the columns and the outputs."""

    threads: int
    tile_width: int
    n_components: int

    @property
    def n_sums(self) -> int:
        """Sums that a block holds."""
        return 2 * self.threads

    @property
    def n_groups(self) -> int:
        """Blocks that are needed to hold every output."""
        return -(-self.n_components // self.n_sums)

    @property
    def n_sharers(self) -> int:
        """Sums for each output."""
        return max(1, self.n_sums // self.n_components)


class Lists(NamedTuple):
    bounds: Array
    """The first step of each list, by (tile, group, warp, sum), and then the end of the last."""
    entries: Array
    """uint16 of shape (steps, 32, 2): a position in the panel, below a sign."""
    weights: Array
    """float32 of the same shape, or None where signs are enough."""


def pack(layout: Layout, rows: Array, weights: Array, is_weighted: bool) -> Lists:
    """The lists for entries of shape (columns, nnz)."""
    step = layout.tile_width * max(1, _SLAB_ENTRIES // (layout.tile_width * rows.shape[1]))
    slabs = [
        _pack_slab(layout, rows[first : first + step], weights[first : first + step], is_weighted)
        for first in range(0, len(rows), step)
    ]
    lengths, entries, tables = zip(*slabs, strict=True)
    spare = np.zeros((1, _WARP, 2), np.uint16)  # The kernel reads a step of an empty list too.
    return Lists(
        np.cumsum(np.concatenate([[0], *lengths]) // 2, dtype=np.int32),
        np.concatenate([*entries, spare]),
        np.concatenate([*tables, spare], dtype=np.float32) if is_weighted else None,
    )


def _pack_slab(layout: Layout, rows: Array, weights: Array, is_weighted: bool) -> tuple[Array, ...]:
    """The lengths of the lists of some whole tiles, and their entries and weights.

    The 32 lists of a warp are padded to the longest. One lane of each pair of partners has its
    even positions at the front and its odd ones at the back, and the other the reverse, so they
    clash only where the pair has more of one parity than the list is long.
    """
    n_tiles = -(-len(rows) // layout.tile_width)
    tile, column = np.divmod(np.arange(len(rows), dtype=np.int32), layout.tile_width)
    position = column ^ (column >> 2 & 1)

    # Sort by tile, output and parity, and deal the entries of an output round its sharers.
    keys = (tile[:, None] * layout.n_components + rows).ravel()
    ranking = 2 * keys + np.repeat(position & 1, rows.shape[1])
    # NumPy has a radix sort for 16-bit keys.
    order = np.argsort(ranking.astype(np.min_scalar_type(ranking.max())), kind="stable")
    keys, weights = keys[order], weights.ravel()[order]
    position = position[order // rows.shape[1]]
    starts = np.flatnonzero(np.diff(keys, prepend=-1)).astype(np.int32)
    counts = np.diff(starts, append=np.int32(len(keys)))
    ranks = np.arange(len(keys), dtype=np.int32) - np.repeat(starts, counts)
    index, sharer = np.divmod(ranks, layout.n_sharers)
    own_length = -((sharer - np.repeat(counts, counts)) // layout.n_sharers)

    tile, output = np.divmod(keys, layout.n_components)
    group, owner = np.divmod(output + sharer * layout.n_components, layout.n_sums)
    which_sum, thread = np.divmod(owner, layout.threads)
    warp, lane = np.divmod((tile * layout.n_groups + group) * layout.threads + thread, _WARP)
    which_list = 2 * warp + which_sum
    lengths = np.zeros(layout.n_groups * layout.n_sums // _WARP * n_tiles, np.int32)
    np.maximum.at(lengths, which_list, own_length + (own_length & 1))
    bounds = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)

    length = lengths[which_list]
    index += (position & 1) * (length - own_length)
    index = bounds[which_list] + np.where(lane & _PARTNER, length - 1 - index, index)
    cells = (index >> 1) * (2 * _WARP) + 2 * lane + (index & 1)

    # Padding names whichever column of zeros suits the partner.
    entries = np.empty((bounds[-1] // 2, _WARP, 2), np.uint16)
    entries[...] = layout.tile_width + (np.arange(_WARP)[:, None] // _PARTNER & 1)
    entries.ravel()[cells ^ 2 * _PARTNER] = layout.tile_width + 1 - (position & 1)
    entries.ravel()[cells] = position | (weights < 0).astype(np.int32) << 15
    table = None
    if is_weighted:
        table = np.zeros(entries.shape, np.float32)
        table.ravel()[cells] = weights
    return lengths, entries, table
