"""float16 and bfloat16, which exist in memory only: loads widen them, and stores narrow them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from .processor import CONVERTS_FLOAT16


class Half(types.Type):  # type: ignore[misc]
    """The items of an array of half floats."""

    bitwidth = 16


BY_CHARACTER = {"e": Half("Float16"), "E": Half("BFloat16")}


class _BFloatType(ir.Type):  # type: ignore[misc]
    """LLVM has this type, but llvmlite does not."""

    def _to_string(self) -> str:
        return "bfloat"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _BFloatType)

    def __hash__(self) -> int:
        return hash(_BFloatType)


@register_model(Half)
class _HalfModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, half: Half) -> None:
        item = ir.HalfType() if half == BY_CHARACTER["e"] else _BFloatType()
        super().__init__(manager, half, item)


def is_half(item: Any) -> bool:
    return isinstance(item, ir.HalfType | _BFloatType)


def widen(b: Any, item: Any, bits: Any) -> Any:
    """A vector of 16-bit patterns of the LLVM type ``item``, as float32."""
    count = bits.type.count
    floats, words = ir.VectorType(ir.FloatType(), count), ir.VectorType(ir.IntType(32), count)
    if isinstance(item, _BFloatType):
        return b.bitcast(b.shl(b.zext(bits, words), words(16)), floats)
    if CONVERTS_FLOAT16:
        return b.fpext(b.bitcast(bits, ir.VectorType(item, count)), floats)
    # LLVM would call a library function here, which Numba's linker may not find.
    wide = b.zext(bits, words)
    size = b.and_(wide, words(0x7FFF))
    is_finite = b.icmp_signed("<", size, words(0x7C00))
    normal = b.add(b.shl(size, words(13)), b.select(is_finite, words(112 << 23), words(224 << 23)))
    tiny = b.bitcast(b.fmul(b.sitofp(size, floats), floats(2.0**-24)), words)
    magnitude = b.select(b.icmp_signed("<", size, words(0x400)), tiny, normal)
    return b.bitcast(b.or_(magnitude, b.shl(b.xor(wide, size), words(16))), floats)


def narrow(b: Any, item: Any, value: Any) -> Any:
    """A float32 vector as 16-bit patterns, rounded to nearest with ties to even."""
    count = value.type.count
    shorts, words = ir.VectorType(ir.IntType(16), count), ir.VectorType(ir.IntType(32), count)
    bits, is_nan = b.bitcast(value, words), b.fcmp_unordered("uno", value, value)

    def rounded(word: Any, n_dropped: int) -> Any:
        is_odd = b.and_(b.lshr(word, words(n_dropped)), words(1))
        almost_half = words((1 << n_dropped - 1) - 1)
        return b.lshr(b.add(b.add(word, almost_half), is_odd), words(n_dropped))

    if isinstance(item, _BFloatType):
        return b.trunc(b.select(is_nan, words(0x7FC0), rounded(bits, 16)), shorts)
    if CONVERTS_FLOAT16:
        return b.bitcast(b.fptrunc(value, ir.VectorType(item, count)), shorts)
    size = b.and_(bits, words(0x7FFFFFFF))
    # The last place of 0.5 is float16's smallest step, so this sum rounds a subnormal result.
    shifted = b.bitcast(b.fadd(b.bitcast(size, value.type), value.type(0.5)), words)
    tiny, normal = b.sub(shifted, words(126 << 23)), rounded(b.sub(size, words(112 << 23)), 13)
    result = b.select(b.icmp_signed("<", size, words(113 << 23)), tiny, normal)
    result = b.select(b.icmp_signed("<", size, words(143 << 23)), result, words(0x7C00))
    result = b.select(is_nan, words(0x7E00), result)
    return b.trunc(b.or_(result, b.lshr(b.xor(bits, size), words(16))), shorts)
