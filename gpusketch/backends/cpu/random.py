"""Philox4x32-10 on 16 counters at once, and the weights made from its words."""

from collections.abc import Callable, Sequence
from typing import Any

from numba import types

from gpusketch.backends import specs
from gpusketch.backends.specs import Weights

from . import vector as v
from .compiler import Lanes, inlined
from .processor import REGISTER_BYTES

_ONE, _SIGN, _GAUSSIAN, _ACHLIOPTAS = (
    int(kind) for kind in (Weights.ONE, Weights.SIGN, Weights.GAUSSIAN, Weights.ACHLIOPTAS)
)
FLOAT_ONE = 0x3F800000
_FRACTION_BITS = 23
_N_ROUNDS = 10


def as_int64(seed: int) -> int:
    """The same 64 bits, as kernels take them."""
    return seed - (seed >> 63 << 64)


def philox_block(*arguments: Any) -> Any:
    return types.UniTuple(v.WORDS, 4)


@v.operation(philox_block)
def philox(e: v.Emitter, seed: Any, *counter: Any) -> Any:
    """Each of the four counter words may be a scalar or a vector."""
    words = [e.as_vector(*pair, v.WORDS) for pair in zip(counter, e.types[1:], strict=True)]
    return emit_philox(e, seed, words)


def emit_philox(
    e: v.Emitter, seed: Any, words: list[Any], jobs: Sequence[Callable[[], None]] = ()
) -> Any:
    """The ``jobs`` emit other work, which is spread between the rounds to fill their waits."""
    count = REGISTER_BYTES // 4  # The state of more lanes would not fit in the registers.
    parts, n_rounds, n_done = [], _N_ROUNDS * v.LANES // count, 0
    for k in range(0, v.LANES, count):
        state = [e.spread(e.shuffle(word, word, list(range(k, k + count)))) for word in words]
        for turn in range(_N_ROUNDS):
            state, n_done = _round(e, seed, turn, state), n_done + 1
            for job in jobs[len(jobs) * (n_done - 1) // n_rounds : len(jobs) * n_done // n_rounds]:
                job()
        parts.append([e.weave(word, 0) for word in state])
    while len(parts) > 1:
        lanes = list(range(2 * parts[0][0].type.count))
        parts = [
            [e.shuffle(a, b, lanes) for a, b in zip(*pair, strict=True)]
            for pair in zip(parts[::2], parts[1::2], strict=True)
        ]
    return parts[0]


def _round(e: v.Emitter, seed: Any, turn: int, state: list[Any]) -> list[Any]:
    # Words sit in 64-bit lanes, whose upper halves are ignored, so no round needs a shuffle.
    build, wide, (a, b, c, d) = e.builder, state[0].type, state
    k0, k1 = (
        e.splat(build.add(key, seed.type(turn * step)))
        for key, step in zip(
            (seed, build.lshr(seed, seed.type(32))), specs.PHILOX_KEY_STEPS, strict=True
        )
    )
    k0, k1 = (e.shuffle(key, key, [0] * wide.count) for key in (k0, k1))
    p, q = (
        build.mul(build.and_(word, wide(0xFFFFFFFF)), wide(multiplier))
        for word, multiplier in zip((a, c), specs.PHILOX_MULTIPLIERS, strict=True)
    )
    a = build.xor(build.lshr(q, wide(32)), build.xor(b, k0))
    c = build.xor(build.lshr(p, wide(32)), build.xor(d, k1))
    return [a, q, c, p]


@inlined
def pick(block: Lanes, place: Lanes) -> Lanes:
    """Word ``place`` mod 4 of each block."""
    is_even = (place & 1) == 0
    first, second = v.select(is_even, block[0], block[1]), v.select(is_even, block[2], block[3])
    return v.select((place & 2) == 0, first, second)


def _polynomial(coefficients: tuple[float, ...]) -> Any:
    @v.operation(v.first_type)
    def evaluate(e: v.Emitter, x: Any) -> Any:
        total, *others = (x.type([value] * v.LANES) for value in reversed(coefficients))
        for coefficient in others:
            total = e.builder.fadd(e.builder.fmul(total, x), coefficient)
        return total

    return evaluate


_log2 = _polynomial(specs.LOG2_COEFFICIENTS)
_quantile = _polynomial(specs.QUANTILE_COEFFICIENTS)
_tangent = _polynomial(specs.TANGENT_COEFFICIENTS)


@inlined
def weight(kind: int, words: Lanes) -> Lanes:
    """The float32 weight of each word."""
    size = v.bits_as_float32(v.words(FLOAT_ONE))
    if kind == _ONE:
        return size
    if kind == _ACHLIOPTAS:
        face = v.multiply_high(words, 6)
        return v.select(face == 0, 1.0, v.select(face == 1, -1.0, v.like(size, 0.0)))
    if kind == _GAUSSIAN:
        size = _half_normal(words)
    elif kind != _SIGN:
        t = v.to_float32(words | 3) * 2.0**-32
        size = t * _tangent(t * t)
        size = v.select((words & 2) == 0, size, 1.0 / size)
    return v.bits_as_float32(v.words(size) ^ (words << 31))


@inlined
def _half_normal(words: Lanes) -> Lanes:
    odd = words | 1
    bits = v.words(v.to_float32(v.select(odd < 0xFFFFFF00, odd, v.words(0xFFFFFF00))))
    exponent = (bits - 0x3F350000) >> _FRACTION_BITS  # Leaves a fraction from 0.70703125 up.
    fraction = v.bits_as_float32(bits - (exponent << _FRACTION_BITS))
    s = (fraction - 1.0) / (fraction + 1.0)
    # A word of 1 has the exponent 0, so the difference never wraps.
    surprise = v.to_float32(32 - exponent) - s * _log2(s * s)
    r = 1.0 / v.sqrt(surprise + 1.0)
    return (surprise * r) * _quantile(r)
