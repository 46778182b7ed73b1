"""Philox4x32-10, and the weights made from its words."""

from typing import cast

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends import specs
from gpusketch.backends.specs import Purpose, Weights

_LOW = 0xFFFFFFFF


def philox(counter: tuple[Array | int, ...], key: tuple[int, int]) -> list[Array]:
    """The four output words, in uint64, for counters that broadcast together."""
    words: list[Array] = [part.astype(np.uint64) for part in np.broadcast_arrays(*counter)]
    a, b, c, d = words
    for turn in range(10):
        k0, k1 = ((k + turn * s) & _LOW for k, s in zip(key, specs.PHILOX_KEY_STEPS, strict=True))
        p, q = a * specs.PHILOX_MULTIPLIERS[0], c * specs.PHILOX_MULTIPLIERS[1]
        a, b, c, d = (q >> 32) ^ b ^ k0, q & _LOW, (p >> 32) ^ d ^ k1, p & _LOW
    return [a, b, c, d]


def word(seed: int, purpose: Purpose, column: Array, slot: Array) -> Array:
    """The random 32-bit word at each (column, slot)."""
    block = philox(
        (column & _LOW, column >> 32, slot // 4, int(purpose)), (seed & _LOW, seed >> 32)
    )
    return np.choose(slot % 4, block)


def weight(kind: Weights, words: Array) -> Array:
    """The float32 weight of each word."""
    sign = np.where(words & 1, -1, 1).astype(np.float32)
    match kind:
        case Weights.ONE:
            return np.ones_like(sign)
        case Weights.SIGN:
            return sign
        case Weights.GAUSSIAN:
            return sign * _half_normal(words)
        case Weights.ACHLIOPTAS:
            return cast(Array, np.array([1, -1, 0, 0, 0, 0], np.float32)[(words * 6) >> 32])
        case Weights.CAUCHY:
            t = _to_float32(words | 3) * np.float32(2.0**-32)
            tangent = t * _polynomial(specs.TANGENT_COEFFICIENTS, t * t)
            return sign * np.where(words & 2, 1 / tangent, tangent)


def _half_normal(words: Array) -> Array:
    """The z at which P(|N(0, 1)| > z) = word / 2**32."""
    fraction, exponent = np.frexp(_to_float32(np.minimum(words | 1, 0xFFFFFF00)))
    is_small = fraction < 0.70703125
    fraction, exponent = np.where(is_small, 2 * fraction, fraction), exponent - is_small
    s = (fraction - 1) / (fraction + 1)
    bits = (32 - exponent).astype(np.float32) - s * _polynomial(specs.LOG2_COEFFICIENTS, s * s)
    r = 1 / np.sqrt(bits + 1)
    return cast(Array, (bits * r) * _polynomial(specs.QUANTILE_COEFFICIENTS, r))


def _to_float32(words: Array) -> Array:
    return words.astype(np.uint32).astype(np.float32)


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = np.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + np.float32(coefficient)
    return total
