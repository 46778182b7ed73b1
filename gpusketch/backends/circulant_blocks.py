"""A circulant's first rows as Toeplitz blocks side by side, each of which one FFT multiplies."""

from typing import NamedTuple

import numpy as np

from gpusketch.arrays import Array, Namespace
from gpusketch.backends.fft_lengths import fast_size, is_smooth
from gpusketch.backends.specs import HashSpec

SIGN_BITS = 32


class Blocks(NamedTuple):
    size: int
    """The length of the FFT."""
    step: int
    """The features that one block covers."""

    def count_for(self, width: int) -> int:
        return -(-width // self.step)


def period(spec: HashSpec) -> int:
    return max(spec.n_features, spec.length)


def cut(spec: HashSpec, width: int, longest: int) -> Blocks:
    """Blocks for ``width`` features, with FFTs of about ``longest`` > ``spec.length`` at most."""
    size = fast_size(min(width + spec.length - 1, longest))
    if period(spec) <= size and is_smooth(period(spec)):
        return Blocks(period(spec), period(spec))
    step = size - spec.length + 1
    # Every block then starts on a word of signs, and is aligned like the first.
    return Blocks(size, step - step % SIGN_BITS if SIGN_BITS < step < width else step)


def tap_places(xp: Namespace, spec: HashSpec, blocks: Blocks, first: int, count: int) -> Array:
    """The places in the sign vector of the taps of ``count`` blocks from column ``first`` on."""
    lags = xp.arange(blocks.size, dtype=np.int64)
    lags[spec.length :] -= blocks.size  # Negative lags wrap round to the end.
    starts = xp.arange(first, first + count * blocks.step, blocks.step, dtype=np.int64)
    places: Array = ((lags - starts[:, None]) % period(spec)).ravel()
    return places
