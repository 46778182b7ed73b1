"""Which code takes a Fourier or circulant sketch.

- "fused": our own FFT, with the signs before it and the buckets after it, a row at a time.
- "woven": the same, but one look-up of a frequency serves several rows.
- "matrix": a product with the kept matrix, and no transform.
- "scipy": SciPy's FFT, between passes for the signs and the buckets.
"""

import functools
import math
from typing import NamedTuple

from gpusketch.arrays import DType, working_dtype
from gpusketch.backends import circulant_blocks
from gpusketch.backends.circulant_blocks import Blocks
from gpusketch.backends.fft_lengths import PRIMES, fewest_radices, is_smooth
from gpusketch.backends.specs import HashSpec

from ..fft_passes import RADICES
from ..fft_registers import lanes

LONGEST_MULTIPLIED = 511  # Up to here, BLAS beats SciPy's FFT, and the two of a circulant.
_SHORTEST = 128  # Below this, BLAS beats one FFT of ours too.
_LONGEST = 1 << 22  # Our twiddle factors and scratch are each as large as a row.
_WOVEN_BYTES = 4 << 20  # Of the spectra that are woven together.
_FEATURES_A_WOVEN_SAMPLE = (
    8  # With fewer samples than this gives, weaving costs more than it saves.
)
_FIRST_CACHE_BYTES = 24 << 10
_SHORTEST_BLOCK = 1 << 13
_FILTER_BYTES = 256 << 20  # More could not be kept, and the operator builds them block by block.


class Split(NamedTuple):
    """A length as height x width, for registers of ``lanes`` numbers. See real_fft.py."""

    height: int
    width: int
    lanes: int
    column_radices: tuple[int, ...]
    row_radices: tuple[int, ...]

    @property
    def n_bands(self) -> int:
        return -(-self.width // (2 * self.lanes))

    @property
    def n_kept(self) -> int:
        return self.height // 2 + 1

    @property
    def n_groups(self) -> int:
        return -(-self.n_kept // self.lanes)


def path(spec: HashSpec, n_rows: int, width: int, dtype: DType, operation: str) -> str:
    itemsize, is_forward = working_dtype(dtype).itemsize, operation != "adjoint"
    if spec.half_spectrum and split_for(spec.length, itemsize):
        return "woven" if is_forward and is_woven(spec, n_rows, itemsize) else "fused"
    if is_forward and is_short(spec):
        return "matrix"
    n = width if operation == "apply" else spec.n_features
    return "fused" if not spec.half_spectrum and blocks_for(spec, n, itemsize) else "scipy"


def is_short(spec: HashSpec) -> bool:
    return max(spec.n_features, spec.n_outputs) <= LONGEST_MULTIPLIED


def is_woven(spec: HashSpec, n_rows: int, itemsize: int) -> bool:
    together, n_samples = lanes(itemsize) // 2, spec.n_buckets * spec.bucket_size
    is_worth_it = n_samples * _FEATURES_A_WOVEN_SAMPLE >= spec.length
    return (
        1 < together <= n_rows and is_worth_it and together * spec.length * itemsize <= _WOVEN_BYTES
    )


@functools.lru_cache(256)
def split_for(n: int, itemsize: int) -> Split | None:
    """The cheapest way for our FFT to take this length, if it can."""
    if not _SHORTEST <= n <= _LONGEST or not is_smooth(n):
        return None
    widths = {1}
    for prime in PRIMES:
        powers = [prime**k for k in range(n.bit_length()) if n % prime**k == 0]
        widths = {width * power for width in widths for power in powers}
    splits = [
        Split(
            n // w, w, lanes(itemsize), fewest_radices(n // w, RADICES), fewest_radices(w, RADICES)
        )
        for w in sorted(widths)
        if w >= 2 * lanes(itemsize)
    ]
    return min(splits, key=functools.partial(_cost, itemsize=itemsize))


def _cost(split: Split, itemsize: int) -> float:
    """Roughly clock cycles. Lanes are wasted in the last band and in the last group."""

    def of_passes(length: int, radices: tuple[int, ...]) -> float:
        is_cached = 2 * split.lanes * itemsize * length <= _FIRST_CACHE_BYTES
        each = sum(1 + 0.8 * math.log2(radix) for radix in radices)
        return length * each * (1 if is_cached else 1.3) + 30 * len(radices)

    band = 3 * split.height + of_passes(split.height, split.column_radices)
    band += 6 * split.n_kept + 6 * split.lanes * split.n_groups
    return split.n_bands * band + split.n_groups * of_passes(split.width, split.row_radices)


@functools.lru_cache(256)
def blocks_for(spec: HashSpec, width: int, itemsize: int) -> Blocks | None:
    """A circulant's Toeplitz blocks, if our FFT takes them and their filters can be kept."""
    blocks = circulant_blocks.cut(spec, width, max(4 * spec.length, _SHORTEST_BLOCK))
    is_kept = blocks.count_for(width) * blocks.size * itemsize <= _FILTER_BYTES
    return blocks if is_kept and split_for(blocks.size, itemsize) else None
