"""The meaning of each instruction that touches only its own thread's registers."""

import functools

import numpy as np

from . import floats, integers
from .integers import PRED, unsigned
from .ptx import TYPES

_COMPARISONS = {
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "lo": np.less,
    "ls": np.less_equal,
    "hi": np.greater,
    "hs": np.greater_equal,
}
_FLOAT_COMPARISONS = _COMPARISONS | {
    "ne": lambda a, b: (a < b) | (a > b),
    "equ": lambda a, b: ~((a < b) | (a > b)),
    "neu": np.not_equal,
    "ltu": lambda a, b: ~(a >= b),
    "leu": lambda a, b: ~(a > b),
    "gtu": lambda a, b: ~(a <= b),
    "geu": lambda a, b: ~(a < b),
    "num": lambda a, b: ~(np.isnan(a) | np.isnan(b)),
    "nan": lambda a, b: np.isnan(a) | np.isnan(b),
}
_TESTS = {"finite": np.isfinite, "infinite": np.isinf, "notanumber": np.isnan}


def _setp(modifiers, dtype):
    if set(modifiers[1:]) - {"ftz"}:
        return None
    compare = (_FLOAT_COMPARISONS if dtype.kind == "f" else _COMPARISONS)[modifiers[0]]
    if "ftz" in modifiers:
        return lambda a, b: compare(floats.flush(a), floats.flush(b)), [dtype] * 2, PRED
    return compare, [dtype] * 2, PRED


def _select(a, b, condition):
    if len(condition) == 1:
        return a if condition[0] else b
    return np.where(condition, a, b)


def _mov(dtype, results, sources):
    if results == sources == 1:
        return lambda a: a, [dtype], dtype
    whole, part = unsigned(dtype), np.dtype(f"u{dtype.itemsize // max(results, sources)}")
    shifts = range(0, 8 * whole.itemsize, 8 * part.itemsize)

    def unpack(a):
        return [(a >> shift).astype(part) for shift in shifts]

    def pack(*parts):
        return sum(a.astype(whole) << shift for a, shift in zip(parts, shifts, strict=True))

    return (unpack, [whole], part) if results > 1 else (pack, [part] * sources, whole)


@functools.cache
def meaning(opcode, results, sources):
    """Return ``(function, source types, result type)``, or None for an unknown instruction."""
    if opcode[0] == "cvt":
        return floats.build_conversion(opcode[1:-2], *opcode[-2:])
    name, modifiers, dtype = opcode[0], opcode[1:-1], TYPES.get(opcode[-1])
    if dtype is None or "f16" in opcode[-1]:
        return None
    if name == "mov":
        return _mov(dtype, results, sources)
    if results != 1:
        return None
    if name == "selp":
        return _select, [dtype, dtype, PRED], dtype
    if name == "setp":
        return _setp(modifiers, dtype)
    if name == "testp" and modifiers[0] in _TESTS:
        return _TESTS[modifiers[0]], [dtype], PRED
    return (floats if dtype.kind == "f" else integers).build(name, modifiers, dtype)
