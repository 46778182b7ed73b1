"""Floating-point instructions and conversions, rounded as the hardware rounds them.

The ``.approx`` forms are computed to full precision.
"""

import functools

import numpy as np

from .ptx import TYPES

F32, F64 = TYPES["f32"], TYPES["f64"]
_SMALLEST_NORMAL = np.finfo(np.float32).smallest_normal
_ONE, _MINUS_ONE, _MINUS_ZERO = (np.array([value], F32) for value in (1, -1, -0.0))

_FUNCTIONS = {
    "add": (np.add, 2),
    "sub": (np.subtract, 2),
    "mul": (np.multiply, 2),
    "div": (np.divide, 2),
    "min": (np.fmin, 2),
    "max": (np.fmax, 2),
    "copysign": (lambda sign, magnitude: np.copysign(magnitude, sign), 2),
    "neg": (np.negative, 1),
    "abs": (np.abs, 1),
    "sqrt": (np.sqrt, 1),
    "rcp": (np.reciprocal, 1),
    "rsqrt": (lambda a: 1 / np.sqrt(a), 1),
    "ex2": (np.exp2, 1),
    "lg2": (np.log2, 1),
    "sin": (np.sin, 1),
    "cos": (np.cos, 1),
}
_TO_INTEGRAL = {"rni": np.rint, "rzi": np.trunc, "rmi": np.floor, "rpi": np.ceil}


def flush(a):
    """Replace float32 subnormals by zeros of the same sign."""
    return a * (np.abs(a) >= _SMALLEST_NORMAL) if a.dtype == F32 else a


@functools.cache
def _fused_multiply_add(dtype, flushing):
    """Return LLVM's correctly rounded fma as a ufunc, since NumPy has none."""
    import numba
    from numba.extending import intrinsic

    @intrinsic
    def fma(context, a, b, c):
        return a(a, b, c), lambda context, builder, signature, values: builder.fma(*values)

    @numba.njit(inline="always")
    def flushed(a):
        return a * np.float32(0) if abs(a) < _SMALLEST_NORMAL else a

    def plain(a, b, c):
        return fma(a, b, c)

    def with_flushing(a, b, c):
        return flushed(fma(flushed(a), flushed(b), flushed(c)))

    signature = f"{dtype}({dtype}, {dtype}, {dtype})"
    return numba.vectorize([signature])(with_flushing if flushing else plain).ufunc


def build(name, modifiers, dtype):
    """Return ``(function, source types, result type)`` for an arithmetic instruction, or None."""
    if set(modifiers) - {"rn", "ftz", "approx", "full"}:
        return None
    flushing = "ftz" in modifiers and dtype == F32
    if name in ("fma", "mad"):
        return _fused_multiply_add(dtype, flushing), [dtype] * 3, dtype
    if name not in _FUNCTIONS:
        return None
    function, arity = _FUNCTIONS[name]
    if not flushing:
        return function, [dtype] * arity, dtype
    # The hot instructions take one pass over the threads this way, where flushing would take ten.
    fma = _fused_multiply_add(dtype, True)
    one_pass = {
        "add": lambda a, b: fma(a, _ONE, b),
        "sub": lambda a, b: fma(b, _MINUS_ONE, a),
        "mul": lambda a, b: fma(a, b, _MINUS_ZERO),
    }
    flushed = one_pass.get(name, lambda *values: flush(function(*map(flush, values))))
    return flushed, [dtype] * arity, dtype


def _decode(a, type_name):
    if type_name == "bf16":
        return (a.astype(np.uint32) << 16).view(F32)
    return a.view(np.float16).astype(F32) if type_name == "f16" else a


def _to_bfloat16(a):
    bits = a.view(np.uint32)
    rounded = (bits + 0x7FFF + (bits >> 16 & 1)) >> 16
    return np.where(np.isnan(a), 0x7FFF, rounded).astype(np.uint16)


def _to_integer(a, dtype):
    limits = np.iinfo(dtype)
    result = np.where(np.isnan(a), 0, np.maximum(a, limits.min)).astype(dtype)
    return np.where(a >= float(limits.max + 1), dtype.type(limits.max), result)


def _round(a, dtype, modifiers):
    nearest = a.astype(dtype)
    if not {"rz", "rm", "rp"} & set(modifiers):
        return nearest
    error = nearest.astype(np.longdouble) - a.astype(np.longdouble)
    downward = (a > 0) if "rz" in modifiers else np.bool_("rm" in modifiers)
    neighbour = np.nextafter(nearest, np.where(downward, -np.inf, np.inf).astype(dtype))
    return np.where(np.where(downward, error > 0, error < 0), neighbour, nearest)


def build_conversion(modifiers, target, source):
    """Return ``(function, source types, result type)`` for ``cvt``, or None."""
    if set(modifiers) - {"rn", "rz", "rm", "rp", "ftz", "sat", *_TO_INTEGRAL}:
        return None
    if target not in TYPES or source not in TYPES:
        return None
    if target == "bf16" and (source != "f32" or modifiers != ("rn",)):
        return None
    dtype = TYPES[target]
    if "f" not in target + source:
        return None if modifiers else (lambda a: a.astype(dtype), [TYPES[source]], dtype)
    to_integral = next((_TO_INTEGRAL[mode] for mode in modifiers if mode in _TO_INTEGRAL), None)

    def convert(a):
        a = _decode(a, source)
        a = flush(a) if "ftz" in modifiers else a
        a = to_integral(a) if to_integral else a
        if "f" not in target:
            return _to_integer(a, dtype)
        a = np.fmin(np.fmax(a, 0), 1) if "sat" in modifiers else a
        if target == "bf16":
            return _to_bfloat16(a)
        if target == "f16":
            return _round(a, np.float16, modifiers).view(dtype)
        a = _round(a, dtype, modifiers)
        return flush(a) if "ftz" in modifiers else a

    return convert, [TYPES[source]], dtype
