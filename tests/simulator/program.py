"""Turn a parsed kernel into closures over a batch of threads, one basic block at a time."""

import numpy as np

from . import accesses, flow, warps
from .errors import Fault, UnsupportedFault
from .integers import U32, unsigned
from .memory import SHARED_GAP
from .operations import meaning
from .ptx import TYPES, literal


def _converter(source, target):
    """Reinterpret, truncate or extend, as PTX does between a register and an operand's type."""
    if source.itemsize == target.itemsize:
        return lambda values: values.view(target)
    bits, resized = unsigned(source) if source.kind == "f" else source, unsigned(target)
    return lambda values: values.view(bits).astype(resized).view(target)


def _trap(batch):
    raise Fault("the kernel trapped")


class Program:
    """A kernel, laid out and ready to run."""

    def __init__(self, kernel, module_variables):
        body = kernel.body
        self.kernel, self.register_types = kernel, body.registers
        self.blocks = flow.basic_blocks(body.statements)
        instructions = [each for block in self.blocks for each in block.instructions]
        named = {name for each in instructions for name in (*each.sources, each.base)}
        self.addressed = {name.partition("+")[0] for each in instructions for name in each.sources}
        self._lay_out([v for v in module_variables if v.name in named] + body.variables)
        self.smallest_access = {"shared": 16, "global": 16}
        for instruction in instructions:
            if instruction.opcode[0] in ("ld", "st", "atom", "red"):
                self._note_access(instruction.opcode)
        self._steps = {}

    def _lay_out(self, variables):
        self._offsets, self.shared_extents = {}, []
        self.local_bytes = 0
        start = SHARED_GAP
        for variable in variables:
            if variable.space == "local":
                self._offsets[variable.name] = self.local_bytes
                self.local_bytes += variable.size
            elif variable.space == "shared" and not variable.is_extern:
                self._offsets[variable.name] = start
                self.shared_extents.append((variable.name, start + variable.size))
                start += (-(-variable.size // SHARED_GAP) + 1) * SHARED_GAP
        self.dynamic_shared_start = start
        self._offsets |= {variable.name: start for variable in variables if variable.is_extern}

    def _note_access(self, opcode):
        space = accesses.space_of(opcode)
        size = TYPES.get(opcode[-1], U32).itemsize * accesses.vector_length(opcode)
        for tracked in self.smallest_access:
            if space in (tracked, None):
                self.smallest_access[tracked] = min(self.smallest_access[tracked], size)

    def type_of(self, name, default):
        return self.register_types.get(name, default)

    def reader(self, name, dtype):
        """Return a function from a batch to the value of an operand."""
        if name[0] == "!":
            read = self.reader(name[1:], dtype)
            return lambda batch: ~read(batch)
        if name[0] == "%":
            if (stored := self.type_of(name, U32)) == dtype:
                return lambda batch: batch.registers[name]
            convert = _converter(stored, dtype)
            return lambda batch: convert(batch.registers[name])
        name = str({"WARP_SZ": 32}.get(name, self._offsets.get(name, name)))
        if name[0] in "-0123456789":
            value = literal(name, dtype)
            return lambda batch: value
        return lambda batch: np.array([batch.symbols[name]], dtype)

    def writer(self, name, dtype):
        """Return a function that puts values of this type into a batch's register."""
        if name == "_":
            return lambda batch, values: None
        if (stored := self.register_types[name]) == dtype:
            return lambda batch, values: batch.registers.__setitem__(name, values)
        convert = _converter(dtype, stored)
        return lambda batch, values: batch.registers.__setitem__(name, convert(values))

    def _readers(self, instruction, types):
        if len(types) != len(instruction.sources):
            raise UnsupportedFault(f"unknown form of instruction: {instruction.text}")
        return list(map(self.reader, instruction.sources, types))

    def _decode_cooperative(self, instruction, function, source_types, result_types):
        readers = self._readers(instruction, source_types)
        writers = list(map(self.writer, instruction.results, result_types))

        def step(batch):
            results = function(batch, *[read(batch) for read in readers])
            for write, values in zip(writers, results, strict=False):
                write(batch, values)

        return step

    def _decode_arithmetic(self, instruction, function, source_types, result_type):
        if len(instruction.results) > 1:
            result_types = [result_type] * len(instruction.results)
            return self._decode_cooperative(
                instruction, lambda batch, *values: function(*values), source_types, result_types
            )
        write = self.writer(instruction.results[0], result_type)
        match self._readers(instruction, source_types):
            case [a]:
                return lambda batch: write(batch, function(a(batch)))
            case [a, b]:
                return lambda batch: write(batch, function(a(batch), b(batch)))
            case readers:
                return lambda batch: write(batch, function(*[read(batch) for read in readers]))

    def _decode(self, instruction):
        opcode = instruction.opcode
        if opcode[0] in accesses.DECODERS:
            return accesses.DECODERS[opcode[0]](instruction, self)
        if opcode[0] in warps.BUILDERS and (built := warps.BUILDERS[opcode[0]](opcode)):
            return self._decode_cooperative(instruction, *built)
        if opcode[0] == "trap":
            return _trap
        if built := meaning(opcode, len(instruction.results), len(instruction.sources)):
            return self._decode_arithmetic(instruction, *built)
        raise UnsupportedFault(f"unknown instruction: {instruction.text}")

    def steps(self, block):
        """Return ``(closure, registers dead afterwards, instruction)`` for a block."""
        if block not in self._steps:
            steps, live = [], {*block.live_out, block.condition}
            for instruction in reversed(block.instructions):
                read = flow.registers_read(instruction)
                # Freeing dead registers at once keeps the working set in the CPU's cache.
                dead = [n for n in (*read, *instruction.results) if n not in live]
                dead = tuple(name for name in dead if name in self.register_types)
                live.difference_update(instruction.results)
                live.update(read)
                steps.append((self._decode(instruction), dead, instruction))
            self._steps[block] = steps[::-1]
        return self._steps[block]
