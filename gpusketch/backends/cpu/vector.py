"""Explicit 16-lane vectors for Numba, over LLVM's generic vector type.

LLVM lowers them to AVX-512, AVX2 or NEON. The operators + - * / & | ^ << >> < == work lane by
lane, with a scalar on either side, and are never contracted or reordered. Pointers have no bounds
checks and no negative indexing, and need only the alignment of their items. Through a pointer to
float16 or bfloat16, every load gives float32 and every store takes it.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .emitter import CACHE_LINE as CACHE_LINE
from .emitter import I16 as I16
from .emitter import I32 as I32
from .emitter import LANES as LANES
from .emitter import MASK as MASK
from .emitter import WORDS as WORDS
from .emitter import Emitter as Emitter
from .emitter import Vector as Vector
from .emitter import first_type as first_type
from .emitter import nothing as nothing
from .emitter import operation as operation
from .emitter import suffix


def _vector_of_first(first: Any, *others: Any) -> Vector:
    return Vector(first.dtype)


@operation(lambda array: types.CPointer(array.dtype))
def pointer(e: Emitter, array: Any) -> Any:
    return e.context.make_array(e.types[0])(e.context, e.builder, array).data


def _with_pointers(group: Any) -> Any:
    members = [types.CPointer(t.dtype) if isinstance(t, types.Array) else t for t in group]
    return types.BaseTuple.from_types(members, group.instance_class)


@operation(_with_pointers)
def pointers(e: Emitter, group: Any) -> Any:
    """A named tuple with a pointer in place of each array."""
    return [
        e.context.make_array(t)(e.context, e.builder, x).data if isinstance(t, types.Array) else x
        for t, x in zip(e.types[0], cgutils.unpack_tuple(e.builder, group), strict=True)
    ]


@operation(first_type)
def advance(e: Emitter, base: Any, count: Any) -> Any:
    return e.builder.gep(base, [count])


@operation(lambda base: types.intp)
def items_a_line(e: Emitter, base: Any) -> Any:
    return cgutils.intp_t(e.items_a_line(base))


@operation(nothing)
def prefetch(e: Emitter, base: Any, index: Any) -> None:
    """Start a cache line on its way to the second-level cache; any address is safe."""
    e.prefetch(base, index)


@operation(nothing)
def prefetch_near(e: Emitter, base: Any, index: Any) -> None:
    """As `prefetch`, to the first-level cache."""
    e.prefetch(base, index, level=1)


@operation(lambda base: types.intp)
def address(e: Emitter, base: Any) -> Any:
    return e.builder.ptrtoint(base, cgutils.intp_t)


@operation(_vector_of_first)
def load(e: Emitter, base: Any, index: Any) -> Any:
    return e.load(base, index)


@operation(nothing)
def store(e: Emitter, base: Any, index: Any, value: Any) -> None:
    e.store(base, index, value)


@operation(_vector_of_first)
def load_masked(e: Emitter, base: Any, index: Any, mask: Any) -> Any:
    """Lanes outside the mask are zero, and their memory is not touched."""
    return e.load_masked(base, index, mask)


@operation(nothing)
def store_masked(e: Emitter, base: Any, index: Any, value: Any, mask: Any) -> None:
    e.store_masked(base, index, value, mask)


@operation(lambda base, index: Vector(base.dtype).dtype)
def item(e: Emitter, base: Any, index: Any) -> Any:
    """``base[index]``, for half floats too."""
    return e.builder.extract_element(e.load(base, index, 1), I32(0))


@operation(_vector_of_first)
def gather(e: Emitter, base: Any, indices: Any) -> Any:
    """``base[indices]``, for indices below 2**31."""
    vector = e.address(base, I32(0)).type.pointee
    # LLVM takes a vector of indices here, but llvmlite's builder does not.
    addresses = e.builder.gep(base, [I32(0)])
    addresses.indices, addresses.type = [indices], ir.VectorType(base.type, LANES)
    name = f"llvm.masked.gather.{suffix(vector)}.v{LANES}p0"
    every_lane = ir.VectorType(ir.IntType(1), LANES)([1] * LANES)
    return e.widen(base, e.call(name, vector, addresses, I32(1), every_lane, vector(None)))


@operation(nothing)
def add_at(e: Emitter, base: Any, indices: Any, values: Any) -> None:
    """``base[indices[k]] += values[k]`` for each lane in turn; ``indices`` is a uint32 pointer."""
    b = e.builder
    for lane in range(LANES):
        target = b.gep(base, [b.zext(b.load(cgutils.gep(b, indices, lane)), cgutils.intp_t)])
        b.store(b.fadd(b.load(target), b.extract_element(values, I32(lane))), target)


@operation(_vector_of_first)
def like(e: Emitter, model: Any, value: Any) -> Any:
    """A scalar or vector as a vector of the items of ``model``, a pointer or a vector."""
    source, target = e.types[1], Vector(e.types[0].dtype)
    if not isinstance(source, Vector) or source == target:
        return e.as_vector(value, source, target)
    widen = e.builder.fpext if isinstance(source.dtype, types.Float) else e.builder.zext
    return widen(value, e.context.get_value_type(target))


@operation(lambda value: WORDS)
def words(e: Emitter, value: Any) -> Any:
    """The low 32 bits of an integer scalar or vector, or the bits of a float32 vector."""
    source, target = e.types[0], e.context.get_value_type(WORDS)
    if not isinstance(source, Vector):
        return e.as_vector(value, source, WORDS)
    if source.dtype.bitwidth == 32:
        return e.builder.bitcast(value, target)
    return (e.builder.trunc if source.dtype.bitwidth > 32 else e.builder.zext)(value, target)


@operation(lambda start: WORDS)
def count_from(e: Emitter, start: Any) -> Any:
    first = e.as_vector(start, e.types[0], WORDS)
    return e.builder.add(first, first.type(list(range(LANES))))


@operation(lambda value: Vector(types.float32))
def to_float32(e: Emitter, value: Any) -> Any:
    return e.builder.uitofp(value, ir.VectorType(ir.FloatType(), LANES))


@operation(lambda value: Vector(types.float32))
def bits_as_float32(e: Emitter, value: Any) -> Any:
    return e.builder.bitcast(value, ir.VectorType(ir.FloatType(), LANES))


@operation(lambda bits: MASK)
def bits_as_mask(e: Emitter, bits: Any) -> Any:
    """Lane k is bit k of a uint16."""
    return e.builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))


@operation(lambda start, stop: MASK)
def lanes_between(e: Emitter, start: Any, stop: Any) -> Any:
    """The lanes in [start, stop); either end may lie outside the vector."""
    b, lanes = e.builder, ir.VectorType(I32, LANES)(list(range(LANES)))

    def below(limit: Any) -> Any:
        limit = e.call("llvm.smin.i64", limit.type, limit, limit.type(LANES))
        limit = e.call("llvm.smax.i64", limit.type, limit, limit.type(0))
        return b.icmp_signed("<", lanes, e.splat(b.trunc(limit, I32)))

    return b.and_(below(stop), b.xor(below(start), e.splat(cgutils.true_bit)))


@operation(lambda mask, chosen, other: other)
def select(e: Emitter, mask: Any, chosen: Any, other: Any) -> Any:
    return e.builder.select(mask, e.as_vector(chosen, *e.types[1:]), other)


@operation(first_type)
def negate_where(e: Emitter, value: Any, mask: Any) -> Any:
    return e.builder.select(mask, e.builder.fneg(value), value)


@operation(first_type)
def flip_signs(e: Emitter, value: Any, signs: Any) -> Any:
    """Negate the floats whose word in ``signs`` has its top bit set."""
    b, width = e.builder, e.types[0].dtype.bitwidth
    integers = ir.VectorType(ir.IntType(width), LANES)
    tops = b.and_(b.sext(signs, integers), integers(-1 << width - 1))
    return b.bitcast(b.xor(b.bitcast(value, integers), tops), value.type)


@operation(first_type)
def fma(e: Emitter, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can; b may be a scalar."""
    return e.fma(a, e.as_vector(b, e.types[1], e.types[0]), c)


@operation(first_type)
def sqrt(e: Emitter, value: Any) -> Any:
    return e.call(f"llvm.sqrt.{suffix(value.type)}", value.type, value)


@operation(first_type)
def multiply_high(e: Emitter, a: Any, b: Any) -> Any:
    """The upper 32 bits of the product of words."""
    return e.multiply_high(a, e.as_vector(b, e.types[1], WORDS))


def _define_operator(function: Any, on_floats: str, on_words: str) -> None:
    """The instructions are IRBuilder methods, or the symbol of a comparison."""
    is_comparison = not on_words.isidentifier()

    def vector_among(*operands: Any) -> Vector | None:
        return next((operand for operand in operands if isinstance(operand, Vector)), None)

    def typer(a: Any, b: Any) -> Any:
        vector = vector_among(a, b)
        return MASK if vector and is_comparison else vector

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        e, vector = Emitter(context, builder, signature.args), vector_among(*signature.args)
        assert vector is not None
        a, b = (e.as_vector(*pair, vector) for pair in zip(arguments, e.types, strict=True))
        is_float = isinstance(vector.dtype, types.Float)
        if is_comparison:
            return (builder.fcmp_ordered if is_float else builder.icmp_unsigned)(on_words, a, b)
        return getattr(builder, on_floats if is_float else on_words)(a, b)

    type_callable(function)(lambda context: typer)
    for operands in [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]:
        lower_builtin(function, *operands)(lower)


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub", "sub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv", "udiv")
_define_operator(operator.and_, "", "and_")
_define_operator(operator.or_, "", "or_")
_define_operator(operator.xor, "", "xor")
_define_operator(operator.lshift, "", "shl")
_define_operator(operator.rshift, "", "lshr")
_define_operator(operator.lt, "<", "<")
_define_operator(operator.eq, "==", "==")
