"""Check a launch against the kernel and the device, and run its blocks in batches."""

import math
from dataclasses import dataclass

import numpy as np

from . import devices, interpreter, ptx
from .batch import Batch
from .counts import Counts
from .errors import ArgumentFault, Fault, LaunchFault, UnsupportedFault
from .memory import Buffer, GlobalMemory, address_of, allocate
from .program import Program
from .races import MAX_BLOCKS

_THREADS_PER_BATCH = 16384
_SHARED_BYTES_PER_BATCH = 2 << 20


@dataclass(frozen=True)
class Pointer:
    """An argument that points into ``data`` and may reach its bytes ``low`` to ``high``."""

    address: int
    data: np.ndarray
    low: int
    high: int


class Module:
    """Compiled code, loaded on one device."""

    def __init__(self, compiled, architecture):
        self.compiled, self.architecture = compiled, architecture
        self.kernels, self._variables = ptx.parse(compiled.ptx)
        self._programs = {}
        self.globals = {}
        for variable in self._variables:
            if variable.space in ("const", "global"):
                data = allocate(variable.size, poisoned=False)
                dtype = ptx.TYPES[variable.type]
                for i, text in enumerate(variable.initial.split(",") if variable.initial else ()):
                    data.view(dtype)[i] = ptx.literal(text.strip(), dtype)[0]
                self.globals[variable.name] = Pointer(address_of(data), data, 0, variable.size)

    def program(self, name):
        """Return the kernel with this name or name expression."""
        if name not in self._programs:
            kernel = self.kernels[self.compiled.names.get(name, name)]
            self._programs[name] = Program(kernel, self._variables)
        return self._programs[name]


def _pack(parameter, argument, position):
    value = np.uint64(argument.address) if isinstance(argument, Pointer) else argument
    given = "an array" if isinstance(argument, Pointer) else value.dtype
    kinds = "Vc" if parameter.is_array else {"f": "f", "b": "iubf"}.get(parameter.type[0], "iub")
    if value.nbytes != parameter.size or value.dtype.kind not in kinds:
        raise ArgumentFault(
            f"argument {position} is {given} ({value.nbytes} bytes), "
            f"but the parameter is .{parameter.type} ({parameter.size} bytes)"
        )
    data = allocate(parameter.size, poisoned=False)
    data[: parameter.size] = np.frombuffer(value.tobytes(), np.uint8)
    return data


def _buffers(pointers):
    """Make a buffer of each named pointer, joining those that overlap."""
    buffers = []
    for name, pointer in sorted(pointers, key=lambda p: (address_of(p[1].data), p[1].low)):
        last = buffers[-1] if buffers else None
        if last and last.data is pointer.data and pointer.low < last.high:
            last.high = max(last.high, pointer.high)
        elif pointer.high > pointer.low:
            buffers.append(Buffer(name, pointer.data, pointer.low, pointer.high))
    return buffers


class Launch:
    """One launch of a kernel and, once it has run, its counts.

    Arguments are ``Pointer`` objects and NumPy scalars. ``reachable`` lists what further pointers
    they hold as plain integers.
    """

    def __init__(self, module, name, grid, block, arguments, shared_bytes=0, reachable=()):
        self.name, self.shared_bytes, self._module = name, shared_bytes, module
        self.grid, self.block = (*grid, 1, 1)[:3], (*block, 1, 1)[:3]
        self.blocks, self.threads_per_block = math.prod(grid), math.prod(block)
        self.blocks_run, self.counts = 0, None
        self._program, self._arguments = module.program(name), arguments
        declared = self._program.kernel.parameters
        if len(arguments) != len(declared):
            raise ArgumentFault(f"{name} takes {len(declared)} arguments, not {len(arguments)}")
        self.parameters = {
            parameter.name: _pack(parameter, argument, position)
            for position, (parameter, argument) in enumerate(zip(declared, arguments, strict=True))
        }
        named = module.globals | {
            name: Pointer(address_of(data), data, 0, len(data))
            for name, data in self.parameters.items()
            if name in self._program.addressed
        }
        self.symbols = {name: pointer.address for name, pointer in named.items()}
        pointers = [(f"argument {i}", a) for i, a in enumerate(arguments) if isinstance(a, Pointer)]
        pointers += named.items()
        pointers += [(f"array {i} of those passed by address", p) for i, p in enumerate(reachable)]
        self.memory = GlobalMemory(_buffers(pointers), self._program.smallest_access["global"])

    @property
    def resources(self):
        return self._module.compiled.resources(self.name)

    @property
    def resident_warps(self):
        """How many warps of this launch one multiprocessor can hold."""
        resources = self.resources
        blocks = self._module.architecture.resident_blocks(
            self.threads_per_block, resources.registers, resources.shared_bytes + self.shared_bytes
        )
        return blocks * -(-self.threads_per_block // 32)

    @property
    def scale(self):
        """The factor from the counts of the blocks that ran to those of the whole grid."""
        return self.blocks / self.blocks_run

    @property
    def buffers(self):
        """The traffic of every buffer, by name."""
        return {buffer.name: buffer.traffic for buffer in self.memory.buffers}

    def buffer_of(self, which):
        """Return the buffer of the argument at a position, or the one that holds a device array."""
        address = self._arguments[which].address if isinstance(which, int) else which.data.ptr
        for buffer in self.memory.buffers:
            if buffer.low <= address - buffer.start < buffer.high:
                return buffer
        raise KeyError(f"{self.name} was not given that memory")

    def traffic(self, which):
        return self.buffer_of(which).traffic

    def check_limits(self, max_dynamic_shared_bytes):
        """Refuse what the driver would, and an empty grid, which CuPy would launch as one block."""
        most_threads = min(devices.MAX_THREADS, self._program.kernel.max_threads)
        for what, value, limit in [
            *zip(("grid x", "grid y", "grid z"), self.grid, devices.MAX_GRID, strict=True),
            *zip(("block x", "block y", "block z"), self.block, devices.MAX_BLOCK, strict=True),
            ("threads a block", self.threads_per_block, most_threads),
        ]:
            if not 1 <= value <= limit:
                raise LaunchFault(f"{self.name}: {what} is {value}, outside 1 to {limit}")
        if not 0 <= self.shared_bytes <= max_dynamic_shared_bytes:
            raise LaunchFault(
                f"{self.name}: {self.shared_bytes} bytes of dynamic shared memory, "
                f"but the kernel is allowed {max_dynamic_shared_bytes}"
            )
        if not self.resident_warps:
            raise LaunchFault(
                f"{self.name}: {self.threads_per_block} threads of {self.resources.registers} "
                "registers do not fit a multiprocessor"
            )

    def run(self, blocks=None, *, count=False):
        """Run all the blocks, or those with the given linear numbers."""
        blocks = range(self.blocks) if blocks is None else blocks
        if len(blocks) > MAX_BLOCKS:
            raise UnsupportedFault(f"{len(blocks)} blocks are too many to simulate")
        self.blocks_run, self.counts = len(blocks), Counts() if count else None
        shared_bytes = self._program.dynamic_shared_start + self.shared_bytes
        step = min(
            _THREADS_PER_BATCH // max(self.threads_per_block, 32),
            _SHARED_BYTES_PER_BATCH // shared_bytes,
        )
        try:
            for start in range(0, len(blocks), step):
                batch = Batch(self._program, self, blocks[start : start + step], start)
                interpreter.run(self._program, batch)
            for buffer in self.memory.buffers:
                buffer.history.settle()
                buffer.history = None
        except Fault as fault:
            raise type(fault)(f"{self.name}: {fault}") from None
