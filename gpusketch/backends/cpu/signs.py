"""Streams of random signs, as bits: 128 from each Philox block."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import HashSpec, Purpose

from . import vector as v
from .arrays import tables
from .blocks import store_block, transpose
from .compiler import kernel
from .random import as_int64, philox, pick
from .threads import for_spans
from .vector import LANES

_RUN = 128 * LANES  # Signs from one vector of blocks.
_LONGEST_KEPT = 1 << 26


def random_signs(seed: int, purpose: Purpose, indices: Array) -> Array:
    signs = np.empty(len(indices), np.float32)

    def draw(start: int, stop: int) -> None:
        _draw_at(as_int64(seed), int(purpose), indices[start:stop], signs[start:stop])

    for_spans(draw, len(indices), 6)
    return signs


def flip_bits(spec: HashSpec, first: int, last: int) -> Array:
    """uint16s whose set bits mark the flipped features, from ``first`` rounded down to 16."""
    if last <= spec.length <= _LONGEST_KEPT:
        key = ("flips", spec.seed, spec.length, spec.flip_signs)
        return tables.get(key, lambda: _flip_bits(spec, 0, spec.length))[first // LANES :]
    return _flip_bits(spec, first, last)


def _flip_bits(spec: HashSpec, first: int, last: int) -> Array:
    origin = first - first % _RUN
    words = np.zeros(-(-(last - origin) // _RUN) * _RUN // 32, np.uint32)
    if spec.flip_signs:
        _draw_run(as_int64(spec.seed), int(Purpose.FLIPS), origin // 128, words)
    return words.view(np.uint16)[(first - origin) // LANES :]


@kernel
def _draw_run(seed: int, purpose: int, first_block: int, out: Array) -> None:
    for k in range(0, len(out), 4 * LANES):
        block = first_block + k // 4
        words = philox(seed, v.count_from(block), block >> 32, 0, purpose)
        store_block(v.advance(v.pointer(out), k), LANES, transpose(words))


@kernel
def _draw_at(seed: int, purpose: int, indices: Array, out: Array) -> None:
    for k in range(0, len(indices), LANES):
        inside = v.lanes_between(0, len(indices) - k)
        index = v.load_masked(v.pointer(indices), k, inside)
        low = v.words(index)
        word = pick(philox(seed, v.words(index >> 7), v.words(index >> 39), 0, purpose), low >> 5)
        sign = v.negate_where(v.like(v.pointer(out), 1.0), ((word >> (low & 31)) & 1) == 1)
        v.store_masked(v.pointer(out), k, sign, inside)
