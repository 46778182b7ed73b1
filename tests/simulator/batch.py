"""The state of several thread blocks that run together as one NumPy vector."""

import numpy as np

from .memory import POISON, LocalMemory, SharedMemory
from .phases import Timeline
from .races import BARRIER, BLOCK, WARP, WARP_TIME


class Registers(dict):
    """Register values by name: an element a thread, or one element where all threads agree.

    The arrays are never changed in place, so they may be shared freely.
    """

    def __init__(self, types):
        self._types = types

    def __missing__(self, name):
        dtype = self._types[name]
        return np.ones(1, bool) if dtype.kind == "b" else np.full(2, POISON).view(dtype)[:1]


class Batch:
    """Blocks padded to whole warps. ``mask`` marks the running threads; None means all."""

    def __init__(self, program, launch, block_numbers, first_ordinal):
        blocks = len(block_numbers)
        self.threads_per_block = launch.threads_per_block
        self.width = -(-self.threads_per_block // 32) * 32
        self.size = blocks * self.width
        self.counts, self.memory, self.symbols = launch.counts, launch.memory, launch.symbols
        self.parameters = launch.parameters
        self.timeline = (
            Timeline(self.size // 32, len(launch.counts.phases)) if self.counts else None
        )
        self._everyone = np.arange(self.size)
        thread = self._everyone % self.width
        self.exists = thread < self.threads_per_block
        self.lane = (thread % 32).astype(np.int32)
        self.warp_start = self._everyone - self.lane
        self.shared = SharedMemory(
            blocks,
            self.width,
            program.dynamic_shared_start + launch.shared_bytes,
            program.shared_extents,
            program.smallest_access["shared"],
        )
        self.local = LocalMemory(self.size, program.local_bytes)
        ordinal = first_ordinal + 1 + self._everyone // self.width
        self._stamps = ordinal * BLOCK + thread // 32 * WARP + self.lane
        self._warp_time = 0
        self.registers = Registers(program.register_types)
        numbers = np.repeat(block_numbers, self.width) if blocks > 1 else np.array(block_numbers)
        self._set_special_registers(launch, thread, numbers)
        self.set_mask(self.exists)

    def _set_special_registers(self, launch, thread, block_numbers):
        below = (1 << self.lane.astype(np.int64)) - 1
        special = {
            "%laneid": self.lane,
            "%warpid": thread // 32,
            "%lanemask_lt": below,
            "%lanemask_le": 2 * below + 1,
            "%lanemask_eq": below + 1,
            "%lanemask_ge": ~below,
            "%lanemask_gt": ~(2 * below + 1),
            "%dynamic_smem_size": [launch.shared_bytes],
        }
        for name, index, shape in (
            ("tid", thread, launch.block),
            ("ctaid", block_numbers, launch.grid),
        ):
            for axis, extent in zip("xyz", shape, strict=True):
                special[f"%n{name}.{axis}"] = [extent]
                special[f"%{name}.{axis}"] = index % extent if extent > 1 else [0]
                index = index // extent
        for name, value in special.items():
            self.registers[name] = np.asarray(value).astype(np.uint32)

    def set_mask(self, mask):
        self.running = np.count_nonzero(mask)
        self.mask = None if self.running == self.size else mask
        self._threads = self._active_stamps = None

    def active_threads(self):
        if self.mask is None:
            return self._everyone
        if self._threads is None:
            self._threads = self.mask.nonzero()[0]
        return self._threads

    def active_warps(self):
        """Return whether each warp has a running thread."""
        if self.mask is None:
            return np.ones(self.size // 32, bool)
        return np.packbits(self.mask).view(np.uint32) != 0

    def active_stamps(self):
        if self._active_stamps is None:
            self._active_stamps = self.active(self._stamps)
        return self._active_stamps

    def active(self, values):
        """Keep the running threads' elements; a single element stays single."""
        if self.mask is None or len(values) == 1:
            return values
        return values.take(self.active_threads())

    def each_active(self, values):
        """Return one element for each running thread."""
        return values.repeat(self.running) if len(values) == 1 else self.active(values)

    def spread(self, values):
        """Return one element for each thread."""
        return values.repeat(self.size) if len(values) == 1 else values

    def expand(self, values):
        """Undo :meth:`active`."""
        if self.mask is None or len(values) == 1:
            return values
        expanded = np.zeros(self.size, values.dtype)
        expanded[self.active_threads()] = values
        return expanded

    def ballot(self, predicate):
        """Give each thread the bits of its warp's running lanes whose predicate holds."""
        return self._warp_bits(predicate & (self.exists if self.mask is None else self.mask))

    def _warp_bits(self, flags):
        return np.packbits(flags, bitorder="little").view(np.uint32).repeat(32)

    def with_whole_block(self):
        """Return the running threads whose whole block is running."""
        whole = (self.mask == self.exists).reshape(-1, self.width).all(axis=1)
        return self.mask & whole.repeat(self.width)

    def with_all_members(self, members):
        """Return the running threads for which all the lanes named in ``members`` are running."""
        return self.mask & (members & self._warp_bits(self.exists & ~self.mask) == 0)

    def _restamp(self, stamps):
        self._stamps = stamps if self.mask is None else np.where(self.mask, stamps, self._stamps)
        self._active_stamps = None
        for buffer in self.memory.buffers:
            buffer.history.synchronize()

    def synchronize_warps(self):
        self._warp_time = (self._warp_time + WARP_TIME) % WARP
        self._restamp(self._stamps & ~(WARP - WARP_TIME) | self._warp_time)
        self.shared.history.synchronize()

    def synchronize_blocks(self):
        field = BLOCK - BARRIER
        self._restamp(self._stamps & ~field | (self._stamps + BARRIER) & field)
        if self.running == np.count_nonzero(self.exists):
            self.shared.history.settle()
        else:
            self.shared.history.synchronize()

    def finish(self):
        self.shared.history.settle()
        self.shared.check_gaps()
        if self.counts:
            self.counts.phases += self.timeline.phases
