"""The memory spaces of a launch, and the checks on every access to them."""

import bisect

import numpy as np

from .counts import Traffic
from .errors import AlignmentFault, BoundsFault, UnwrittenFault
from .races import History, lazy_zeros, scatter

# A NaN as float16, bfloat16, float32 and float64, and an absurd index.
POISON = np.uint32(0x7FFD7FE3)
# Generic addresses of the other spaces lie above every address that the host can hand out.
WINDOW_BITS = 56
WINDOWS = {"global": 0, "const": 0, "param": 0, "shared": 1, "local": 2}
SHARED_GAP = 128

_LARGEST_POISONED = 64 << 20
_ALIGNMENT = 512


def address_of(array):
    """Return the address of a NumPy array's first element."""
    return array.__array_interface__["data"][0]


def allocate(nbytes, *, poisoned=True):
    """Return aligned bytes, padded to a multiple of 32. Past 64 MiB they are lazy zeros."""
    padded = -(-nbytes // 32) * 32
    raw = lazy_zeros(padded + _ALIGNMENT)
    start = -address_of(raw) % _ALIGNMENT
    data = raw[start : start + padded]
    if poisoned and nbytes <= _LARGEST_POISONED:
        data[: nbytes - nbytes % 4].view(np.uint32).fill(POISON)
    return data


def _check_range(offsets, size, low, high, what):
    if np.bitwise_or.reduce(offsets) & size - 1:
        offset = offsets[offsets % size != 0][0]
        raise AlignmentFault(f"{size}-byte access to {what} is {offset % size} past alignment")
    lowest, highest = offsets.min(), offsets.max()
    if lowest < low or highest > high - size:
        offset = lowest if lowest < low else highest
        raise BoundsFault(f"access at byte {offset - low} of {what}, which has {high - low} bytes")


class Region:
    """Bytes that threads load, store and update. Values are rows of unsigned elements."""

    history = None

    def __init__(self, data):
        self.data = data

    def locate(self, batch, addresses, size, text, *, reads, writes):
        """Check and count an access, and return its indices in multiples of its size."""
        raise NotImplementedError

    def check_written(self, index, size, values):
        if size == 2:
            values = self.data.view(np.uint32).take(index >> 1)
        if size > 1 and (values.view(np.uint32) == POISON).any():
            raise UnwrittenFault(f"read of {self.name} where nothing has been written")

    def load(self, batch, addresses, dtype, count, text):
        size = dtype.itemsize * count
        index = self.locate(batch, addresses, size, text, reads=True, writes=False)
        values = self.data.view(dtype).reshape(-1, count).take(index, axis=0)
        if self.history:
            self.history.read(index, size, batch.active_stamps(), text)
        self.check_written(index, size, values)
        return values

    def store(self, batch, addresses, values, text):
        size = values.itemsize * values.shape[1]
        index = self.locate(batch, addresses, size, text, reads=False, writes=True)
        memory = self.data.view(values.dtype).reshape(-1, values.shape[1])
        if self.history:
            self.history.write(index, size, batch.active_stamps(), values, memory)
        else:
            scatter(memory, index, values)

    def update(self, batch, addresses, combine, operands, text):
        """Apply an atomic operation thread by thread, and return what each one found."""
        dtype = operands[0].dtype
        index = self.locate(batch, addresses, dtype.itemsize, text, reads=True, writes=True)
        memory = self.data.view(dtype)
        self.history.read(index, dtype.itemsize, batch.active_stamps(), text, atomic=True)
        found = memory[index]
        self.check_written(index, dtype.itemsize, found)
        # Round r serves the r-th thread at each address.
        order = np.argsort(index, kind="stable")
        ranks = np.arange(len(index)) - np.searchsorted(index[order], index[order])
        for turn in np.split(order[np.argsort(ranks)], np.bincount(ranks).cumsum()[:-1]):
            found[turn] = memory[index[turn]]
            memory[index[turn]] = combine(found[turn], *(operand[turn] for operand in operands))
        return found


class Buffer(Region):
    """The bytes ``low`` to ``high`` of an allocation in global memory."""

    def __init__(self, name, data, low, high):
        super().__init__(data)
        self.name, self.low, self.high = name, low, high
        self.start = address_of(data)
        self.traffic = Traffic()
        self.was_written = False
        self.may_be_unwritten = False

    def locate(self, batch, addresses, size, text, *, reads, writes):
        offsets = addresses - self.start
        _check_range(offsets, size, self.low, self.high, self.name)
        self.was_written |= writes
        if batch.counts and ".const" not in text and ".param" not in text:
            sectors = self.traffic.add(batch.active_threads(), offsets, reads=reads, writes=writes)
            batch.timeline.access(self, sectors, writes)
        return offsets >> size.bit_length() - 1

    def check_written(self, index, size, values):
        if not self.may_be_unwritten:
            super().check_written(index, size, values)


class GlobalMemory:
    """The buffers that one launch may touch."""

    def __init__(self, buffers, unit):
        self.buffers = sorted(buffers, key=lambda buffer: buffer.start + buffer.low)
        self._lows = [buffer.start + buffer.low for buffer in self.buffers]
        for buffer in self.buffers:
            buffer.history = History(len(buffer.data), unit)

    def nearest(self, address):
        """Return the buffer that holds an address, or that it has most likely strayed from."""
        if not self.buffers:
            raise BoundsFault(f"access at {address:#x} by a kernel that was given no memory")
        buffer = self.buffers[bisect.bisect_right(self._lows, address) - 1]
        if buffer.start + buffer.low <= address < buffer.start + buffer.high:
            return buffer
        return min(self.buffers, key=lambda b: abs(b.start + (b.low + b.high) // 2 - address))

    def owners(self, addresses):
        """Return a number for each address, equal for those in the same buffer."""
        return np.searchsorted(self._lows, addresses, side="right")


class SharedMemory(Region):
    """The shared memory of a batch of blocks. Gaps between the variables catch overruns."""

    name = "shared memory"

    def __init__(self, blocks, width, nbytes, extents, unit):
        self._nbytes, self._extents, self._unit = nbytes, extents, unit
        self._pitch = -(-nbytes // SHARED_GAP) * SHARED_GAP
        super().__init__(np.zeros(blocks * self._pitch, np.uint8))
        self._starts = np.arange(blocks).repeat(width) * self._pitch
        self.history = History(len(self.data), unit, starts_unwritten=True)

    def locate(self, batch, addresses, size, text, *, reads, writes):
        _check_range(addresses, size, SHARED_GAP, self._nbytes, self.name)
        if batch.counts:
            batch.timeline.phase.wavefronts += batch.counts.add_shared(
                batch.active_threads(), addresses, size, text, atomic=reads and writes
            )
        return (addresses + batch.active(self._starts)) >> size.bit_length() - 1

    def check_written(self, index, size, values):
        """The history already knows."""

    def check_gaps(self):
        writers = self.history.writers.reshape(-1, self._pitch // self._unit)
        for name, end in self._extents:
            if writers[:, end // self._unit : (end + SHARED_GAP) // self._unit].any():
                raise BoundsFault(f"write past the end of the shared variable {name}")


class LocalMemory(Region):
    """Each thread's own stack frame."""

    name = "local memory"

    def __init__(self, threads, nbytes):
        self._nbytes, pitch = nbytes, -(-nbytes // 32) * 32
        super().__init__(allocate(threads * pitch))
        self._starts = np.arange(threads) * pitch

    def locate(self, batch, addresses, size, text, *, reads, writes):
        _check_range(addresses, size, 0, self._nbytes, self.name)
        return (addresses + batch.active(self._starts)) >> size.bit_length() - 1
