"""Integer, bit and predicate instructions.

Each builder takes the opcode's modifiers and type and returns ``(function, source types, result
type)``, or None for a form that it does not know.
"""

import numpy as np

U16, U32, U64, PRED = np.dtype("u2"), np.dtype("u4"), np.dtype("u8"), np.dtype(bool)

_SIGNLESS = {
    "add": np.add,
    "sub": np.subtract,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "neg": np.negative,
}
_SIGNED = {
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "rem": np.fmod,
}
_REVERSED_BYTES = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)

REDUCTIONS = {
    "add": np.add,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
}


def unsigned(dtype):
    """Return the unsigned type of the same width; predicates stay as they are."""
    return dtype if dtype == PRED else np.dtype(f"u{dtype.itemsize}")


def _wide(dtype):
    return np.dtype(f"{dtype.kind}{2 * dtype.itemsize}")


def _high_product_64(a, b):
    x, y = a.view(U64), b.view(U64)
    x0, x1, y0, y1 = x & 0xFFFFFFFF, x >> 32, y & 0xFFFFFFFF, y >> 32
    middle = x1 * y0 + (x0 * y0 >> 32)
    high = x1 * y1 + (middle >> 32) + ((x0 * y1 + (middle & 0xFFFFFFFF)) >> 32)
    if a.dtype.kind == "i":
        high = high - y * (a < 0) - x * (b < 0)
    return high.view(a.dtype)


def _mul(modifiers, dtype):
    if modifiers == ("lo",):
        return np.multiply, [unsigned(dtype)] * 2, unsigned(dtype)
    if modifiers == ("hi",) and dtype.itemsize == 8:
        return _high_product_64, [dtype] * 2, dtype
    if modifiers not in (("wide",), ("hi",)):
        return None
    wide, bits = _wide(dtype), 8 * dtype.itemsize

    def product(a, b):
        return a.astype(wide) * b.astype(wide)

    if modifiers == ("wide",):
        return product, [dtype] * 2, wide
    return lambda a, b: (product(a, b) >> bits).astype(dtype), [dtype] * 2, dtype


def _mad(modifiers, dtype):
    if not (built := _mul(modifiers, dtype)):
        return None
    multiply, sources, result = built
    return lambda a, b, c: multiply(a, b) + c, [*sources, result], result


def _div(modifiers, dtype):
    if dtype.kind == "u":
        return np.floor_divide, [dtype] * 2, dtype
    return lambda a, b: (a - np.fmod(a, b)) // b, [dtype] * 2, dtype


def _shift(ufunc):
    # NumPy, like PTX, shifts everything out when the count reaches the width.
    def build(modifiers, dtype):
        if dtype in (U32, U64):
            return ufunc, [dtype, U32], dtype
        return lambda a, count: ufunc(a, np.minimum(count, 64).astype(dtype)), [dtype, U32], dtype

    return build


def _join(low, high):
    return high.astype(U64) << 32 | low


def _shf(modifiers, dtype):
    def funnel(low, high, count):
        count = count & 31 if "wrap" in modifiers else np.minimum(count, 32)
        both = _join(low, high)
        return (both << count >> 32 if "l" in modifiers else both >> count).astype(U32)

    return funnel, [U32] * 3, U32


def _low_bits(count, dtype):
    return ~(np.invert(np.zeros(1, dtype)) << count.astype(dtype))


def _bfe(modifiers, dtype):
    def extract(a, start, length):
        length = length & 255
        shifted = (a >> np.minimum(start & 255, 64).astype(dtype)).view(unsigned(dtype))
        mask = _low_bits(length, shifted.dtype)
        if dtype.kind == "u":
            return shifted & mask
        negative = (shifted & (mask ^ mask >> 1)) != 0
        return np.where(negative, shifted | ~mask, shifted & mask)

    return extract, [dtype, U32, U32], unsigned(dtype)


def _bfi(modifiers, dtype):
    def insert(a, b, start, length):
        mask = _low_bits(length & 255, dtype) << (start & 255)
        return (a << (start & 255)) & mask | b & ~mask

    return insert, [dtype, dtype, U32, U32], dtype


def _prmt(modifiers, dtype):
    def permute(a, b, selector):
        both, result = _join(a, b), 0
        for place in range(4):
            choice = selector >> 4 * place
            byte = (both >> 8 * (choice & 7)).astype(U32) & 255
            result = result | np.where(choice & 8, (byte >> 7) * 255, byte) << 8 * place
        return result

    return None if modifiers else (permute, [U32] * 3, U32)


def _lop3(modifiers, dtype):
    def look_up(a, b, c, table):
        result = a & 0
        for row in range(8):
            if int(table[0]) >> row & 1:
                result = result | (a if row & 4 else ~a) & (b if row & 2 else ~b) & (
                    c if row & 1 else ~c
                )
        return result

    return look_up, [U32] * 4, U32


def _popcount(a):
    return np.bitwise_count(a).astype(U32)


def _bit_length(a):
    for step in (1, 2, 4, 8, 16, 32):
        a = a | a >> step
    return _popcount(a)


def _bfind(modifiers, dtype):
    def find(a):
        length = _bit_length(np.where(a < 0, ~a, a).view(unsigned(dtype)))
        if "shiftamt" in modifiers:
            return np.where(length, 8 * dtype.itemsize - length, 0xFFFFFFFF)
        return length - 1

    return find, [dtype], U32


def _brev(a):
    return _REVERSED_BYTES[a.byteswap().view(np.uint8)].view(a.dtype)


_BUILDERS = {
    "mul": _mul,
    "mad": _mad,
    "div": _div,
    "shl": _shift(np.left_shift),
    "shr": _shift(np.right_shift),
    "shf": _shf,
    "bfe": _bfe,
    "bfi": _bfi,
    "prmt": _prmt,
    "lop3": _lop3,
    "bfind": _bfind,
    "popc": lambda _, dtype: (_popcount, [dtype], U32),
    "clz": lambda _, dtype: (lambda a: 8 * dtype.itemsize - _bit_length(a), [dtype], U32),
    "brev": lambda _, dtype: (_brev, [dtype], dtype),
}


def build(name, modifiers, dtype):
    """Return the meaning of an integer instruction, or None."""
    if name in _BUILDERS:
        return _BUILDERS[name](modifiers, dtype)
    if modifiers or name not in _SIGNLESS | _SIGNED:
        return None
    ufunc, dtype = (_SIGNED[name], dtype) if name in _SIGNED else (_SIGNLESS[name], unsigned(dtype))
    return ufunc, [dtype] * ufunc.nin, dtype
