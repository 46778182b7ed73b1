"""The arithmetic of an FFT's length, for the cpu and cuda back ends."""

import functools

import numpy as np

from gpusketch.arrays import Array

PRIMES = (2, 3, 5, 7)
_QUARTER_TURNS = np.array([1, -1j, -1, 1j])


def is_smooth(n: int) -> bool:
    """Whether n has no prime factor above 7."""
    for prime in PRIMES:
        while n % prime == 0:
            n //= prime
    return n == 1


def fast_size(minimum: int) -> int:
    """The smallest power of two times 1, 3 or 5 that is at least ``minimum``."""
    return min(odd << (-(-minimum // odd) - 1).bit_length() for odd in (1, 3, 5))


@functools.lru_cache(4096)
def fewest_radices(n: int, allowed: tuple[int, ...]) -> tuple[int, ...]:
    """A smooth n as the shortest and then the most even product of allowed factors, ascending."""
    if n == 1:
        return ()
    options = [(*fewest_radices(n // radix, allowed), radix) for radix in allowed if n % radix == 0]
    return tuple(sorted(min(options, key=lambda radices: (len(radices), sum(radices)))))


def scrambled(radices: tuple[int, ...]) -> Array:
    """Where passes of these radices, in place and from natural order, leave each frequency."""
    return np.arange(np.prod(radices, dtype=np.int64)).reshape(radices).T.ravel()


def unit_roots(powers: Array, n: int) -> Array:
    """exp(-2πi powers / n). Whole quarter turns are taken out first, which keeps the last bit."""
    quarters = (8 * powers + n) // (2 * n)
    rest = (4 * powers - quarters * n) / n
    roots: Array = np.exp(-0.5j * np.pi * rest) * _QUARTER_TURNS[quarters % 4]
    return roots


def pass_twiddles(radix: int, stride: int) -> Array:
    """The factors of outputs 1 to radix - 1 of each butterfly of a pass: (stride, radix - 1)."""
    return unit_roots(np.outer(np.arange(stride), np.arange(1, radix)), radix * stride)
