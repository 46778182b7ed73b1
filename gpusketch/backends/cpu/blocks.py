"""Operations on several vectors held in registers: transposes and butterflies."""

from typing import Any

from numba import types
from numba.core import cgutils

from .processor import REGISTER_BYTES
from .vector import I32, LANES, Emitter, Vector, first_type, nothing, operation


def _loader(count: int) -> Any:
    @operation(lambda base, pitch: types.UniTuple(Vector(base.dtype), count))
    def load_block(e: Emitter, base: Any, pitch: Any) -> Any:
        return [e.load(base, e.builder.mul(pitch, pitch.type(k))) for k in range(count)]

    return load_block


load2, load4, load8, load16 = (_loader(count) for count in (2, 4, 8, 16))


@operation(nothing)
def store_block(e: Emitter, base: Any, pitch: Any, block: Any) -> None:
    for k, value in enumerate(cgutils.unpack_tuple(e.builder, block)):
        e.store(base, e.builder.mul(pitch, pitch.type(k)), value)


@operation(first_type)
def transpose(e: Emitter, block: Any) -> Any:
    """Lane 0 of every vector, then lane 1, and so on: a true transpose for 16 vectors."""
    return interleave(e, cgutils.unpack_tuple(e.builder, block))


def interleave(e: Emitter, vectors: list[Any]) -> list[Any]:
    half = len(vectors) // 2
    low = [lane for k in range(LANES // 2) for lane in (k, LANES + k)]
    high = [lane + LANES // 2 for lane in low]
    for _ in range(half.bit_length()):
        pairs = zip(vectors[:half], vectors[half:], strict=True)
        vectors = [e.shuffle(a, b, lanes) for a, b in pairs for lanes in (low, high)]
    return vectors


def across(e: Emitter, vectors: list[Any]) -> list[Any]:
    """Depth first, so that few values are live at once on machines with 16 registers."""
    if len(vectors) == 1:
        return vectors
    half = len(vectors) // 2
    pairs = list(zip(across(e, vectors[:half]), across(e, vectors[half:]), strict=True))
    return [e.builder.fadd(a, b) for a, b in pairs] + [e.builder.fsub(a, b) for a, b in pairs]


def butterfly_within(e: Emitter, value: Any, distance: int) -> Any:
    partners = e.shuffle(value, value, [lane ^ distance for lane in range(LANES)])
    signs = value.type([-1.0 if lane & distance else 1.0 for lane in range(LANES)])
    return e.fma(value, signs, partners)


def _within(e: Emitter, value: Any) -> Any:
    for distance in (1, 2, 4, 8):
        value = butterfly_within(e, value, distance)
    return value


@operation(first_type)
def hadamard_within(e: Emitter, value: Any) -> Any:
    """The Hadamard transform of the lanes of one vector."""
    return _within(e, value)


@operation(first_type)
def hadamard_whole(e: Emitter, block: Any) -> Any:
    """The Hadamard transform of a block, read as one run of numbers."""
    return across(e, [_within(e, value) for value in cgutils.unpack_tuple(e.builder, block)])


@operation(first_type)
def scale_block(e: Emitter, block: Any, factor: Any) -> Any:
    factors = e.as_vector(factor, e.types[1], e.types[0].dtype)
    return [e.builder.fmul(value, factors) for value in cgutils.unpack_tuple(e.builder, block)]


@operation(first_type)
def flip_block(e: Emitter, block: Any, bits: Any) -> Any:
    """Negate lane k of vector i where bit k of the uint16 ``bits[i]`` is set."""
    b, values = e.builder, cgutils.unpack_tuple(e.builder, block)
    if REGISTER_BYTES == 64 or e.types[0].dtype.dtype != types.float32:
        mask = e.splat(cgutils.true_bit).type
        masks = [b.bitcast(b.load(cgutils.gep(b, bits, i)), mask) for i in range(len(values))]
        return [b.select(m, b.fneg(value), value) for m, value in zip(masks, values, strict=True)]
    # Without mask registers, shifting each bit to the top takes half the instructions.
    flipped = []
    for i, value in enumerate(values):
        word = e.splat(b.zext(b.load(cgutils.gep(b, bits, i)), I32))
        tops = b.and_(b.shl(word, word.type([31 - k for k in range(LANES)])), word.type(1 << 31))
        flipped.append(b.bitcast(b.xor(b.bitcast(value, word.type), tops), value.type))
    return flipped
