"""The vector type, and the means to write an operation on it in LLVM's instructions."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from . import halves
from .processor import MASKS_HALVES

LANES = 16
CACHE_LINE = 64
I16, I32 = ir.IntType(16), ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = types.float32 if isinstance(dtype, halves.Half) else dtype
        super().__init__(f"Vector({self.dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        item = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(item, LANES))


WORDS, MASK = Vector(types.uint32), Vector(types.boolean)


class Emitter:
    """Writes the LLVM instructions of one operation."""

    def __init__(self, context: Any, builder: Any, argument_types: Any) -> None:
        self.context, self.builder, self.types = context, builder, argument_types

    def shuffle(self, a: Any, b: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(I32, len(lanes)), lanes))

    def splat(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
        return self.shuffle(self.builder.insert_element(empty, scalar, I32(0)), empty, [0] * LANES)

    def as_vector(self, value: Any, source: Any, vector: Vector) -> Any:
        if isinstance(source, Vector):
            return value
        return self.splat(self.context.cast(self.builder, value, source, vector.dtype))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        return self.call(f"llvm.fmuladd.{suffix(a.type)}", a.type, a, b, c)

    def spread(self, words: Any) -> Any:
        """The even words and then the odd, each in 64 bits. No shuffle crosses a register."""
        wide = ir.VectorType(ir.IntType(64), words.type.count // 2)
        pairs = self.builder.bitcast(words, wide)
        even, odd = self.builder.and_(pairs, wide(0xFFFFFFFF)), self.builder.lshr(pairs, wide(32))
        return self.shuffle(even, odd, list(range(words.type.count)))

    def weave(self, wide: Any, half: int) -> Any:
        """The inverse of `spread`, from the low halves (0) or the high ones (1)."""
        count = wide.type.count
        words = self.builder.bitcast(wide, ir.VectorType(I32, 2 * count))
        return self.shuffle(words, words, [k - k % 2 + half + k % 2 * count for k in range(count)])

    def multiply_high(self, a: Any, b: Any) -> Any:
        return self.weave(self.builder.mul(self.spread(a), self.spread(b)), 1)

    def items_a_line(self, base: Any) -> int:
        return int(CACHE_LINE // self.context.get_abi_sizeof(base.type.pointee))

    def prefetch(self, base: Any, index: Any, level: int = 2) -> None:
        address = self.builder.bitcast(self.builder.gep(base, [index]), cgutils.voidptr_t)
        self.call("llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(4 - level), I32(1))

    def address(self, base: Any, index: Any, count: int = LANES) -> Any:
        """A pointer to a vector, which holds half floats as integers."""
        item = I16 if halves.is_half(base.type.pointee) else base.type.pointee
        vector = ir.VectorType(item, count)
        return self.builder.bitcast(self.builder.gep(base, [index]), vector.as_pointer())

    def load(self, base: Any, index: Any, count: int = LANES) -> Any:
        return self.widen(base, self.builder.load(self.address(base, index, count), align=1))

    def store(self, base: Any, index: Any, value: Any) -> None:
        address = self.address(base, index, value.type.count)
        self.builder.store(self.narrow(base, value), address, align=1)

    def widen(self, base: Any, stored: Any) -> Any:
        item = base.type.pointee
        return halves.widen(self.builder, item, stored) if halves.is_half(item) else stored

    def narrow(self, base: Any, value: Any) -> Any:
        item = base.type.pointee
        return halves.narrow(self.builder, item, value) if halves.is_half(item) else value

    def load_masked(self, base: Any, index: Any, mask: Any) -> Any:
        address = self.address(base, index)
        vector = address.type.pointee
        if vector.element == I16 and not MASKS_HALVES:
            slot = cgutils.alloca_once(self.builder, vector)
            self.builder.store(vector(None), slot)
            self._copy_lanes(address, slot, mask)
            return self.widen(base, self.builder.load(slot))
        name = f"llvm.masked.load.{suffix(vector)}.p0"
        return self.widen(base, self.call(name, vector, address, I32(1), mask, vector(None)))

    def store_masked(self, base: Any, index: Any, value: Any, mask: Any) -> None:
        address, stored = self.address(base, index), self.narrow(base, value)
        if stored.type.element == I16 and not MASKS_HALVES:
            slot = cgutils.alloca_once(self.builder, stored.type)
            self.builder.store(stored, slot)
            self._copy_lanes(slot, address, mask)
        else:
            name = f"llvm.masked.store.{suffix(stored.type)}.p0"
            self.call(name, ir.VoidType(), stored, address, I32(1), mask)

    def _copy_lanes(self, source: Any, target: Any, mask: Any) -> None:
        """A whole vector at once, else a short loop. LLVM would branch on each of 16 lanes."""
        b = self.builder
        bits = b.bitcast(mask, I16)
        with b.if_else(b.icmp_signed("==", bits, I16(-1)), likely=True) as (whole, partial):
            with whole:
                b.store(b.load(source, align=1), target, align=1)
            with partial:
                first = self.call("llvm.cttz.i16", I16, bits, cgutils.false_bit)
                last = b.sub(I16(LANES), self.call("llvm.ctlz.i16", I16, bits, cgutils.false_bit))
                with (
                    cgutils.for_range_slice(b, first, last, I16(1), I16) as (lane, _),
                    b.if_then(b.trunc(b.lshr(bits, lane), cgutils.bool_t)),
                ):
                    old, new = (
                        b.gep(b.bitcast(p, I16.as_pointer()), [lane]) for p in (source, target)
                    )
                    b.store(b.load(old), new)


def operation(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Turn ``emit(emitter, *values)`` into a Numba function; ``result`` maps types to its type."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def define(typing_context: Any, *packed: Any) -> Any:
            argument_types = [types.unliteral(argument) for argument in packed]
            returned = result(*argument_types)

            def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
                values = cgutils.unpack_tuple(builder, arguments[0])
                value = emit(Emitter(context, builder, argument_types), *values)
                if isinstance(value, list):
                    return context.make_tuple(builder, returned, value)
                return context.get_dummy_value() if value is None else value

            return returned(types.StarArgTuple.from_types(argument_types)), generate

        define.__name__ = emit.__name__
        return intrinsic(define)

    return decorate


def suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def nothing(*arguments: Any) -> Any:
    return types.void


def first_type(first: Any, *others: Any) -> Any:
    return first
