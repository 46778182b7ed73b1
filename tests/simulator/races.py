"""Find races that running threads in lockstep would hide.

Every access carries a stamp, whose fields from the top are: block, barriers that the block has
passed, warp, time of the thread's last ``__syncwarp``, lane. The highest field in which two stamps
differ decides whether the accesses are ordered: a barrier or a ``__syncwarp`` says yes, and a
block, warp or lane says no.
"""

import mmap

import numpy as np

from .errors import RaceFault, UnwrittenFault

WARP_TIME, WARP, BARRIER, BLOCK = 1 << 5, 1 << 22, 1 << 27, 1 << 41
MAX_BLOCKS = 2**22 - 1

_LOGGED_READS = 1 << 21
_MAP_NORESERVE = 0x4000


def lazy_zeros(nbytes):
    """Return zero bytes that take memory only where they are touched."""
    if nbytes < 1 << 20:
        return np.zeros(nbytes, np.uint8)
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_NORESERVE
    return np.frombuffer(mmap.mmap(-1, nbytes, flags), np.uint8)


def scatter(rows, index, values):
    """Do ``rows[index] = values``, several times faster by moving each row as one item."""
    item = f"V{rows.strides[0]}"
    rows.view(item)[:, 0][index] = np.ascontiguousarray(values).view(item)[:, 0]


def _describe(stamp):
    thread = (stamp % BARRIER) // WARP * 32 + stamp % WARP_TIME
    return f"thread {thread} of block {stamp // BLOCK - 1}"


def _unordered(recorded, stamps):
    """Return where the recorded accesses race with these, or None if they nowhere do."""
    difference = recorded ^ stamps
    highest = difference.max()
    if highest == 0 or (highest < BLOCK and difference.min() >= BARRIER):
        return None
    racing = (difference < BARRIER) & (difference >= WARP)
    racing |= (difference < WARP_TIME) & (difference > 0)
    if highest >= BLOCK:
        racing |= (difference >= BLOCK) & (recorded != 0)
    return racing if racing.any() else None


def _report(racing, recorded, stamps, action, other_action):
    row, column = np.argwhere(racing)[0]
    stamp = np.broadcast_to(stamps, racing.shape)[row, column]
    other = np.broadcast_to(recorded, racing.shape)[row, column]
    return RaceFault(
        f"{_describe(stamp)} {action} what {_describe(other)} {other_action}, "
        "with no barrier between"
    )


class History:
    """Who last wrote each unit of a memory, and the reads that a later write could race with.

    Accesses are given as indices in multiples of their own size.
    """

    def __init__(self, nbytes, unit, *, starts_unwritten=False):
        self._units, self._unit = -(-nbytes // 32) * 32 // unit, unit
        self._starts_unwritten = starts_unwritten
        self.writers = self._blank() if starts_unwritten else None
        self._updaters = None
        self._reads, self._logged = [], 0
        self._before_last_write = self._before_last_sync = 0

    def _blank(self):
        return lazy_zeros(8 * self._units).view(np.int64)

    def _rows(self, record, size):
        return record.reshape(-1, size // self._unit)

    def _check(self, record, index, size, stamps, action, other_action):
        recorded = self._rows(record, size).take(index, axis=0)
        if (racing := _unordered(recorded, stamps)) is not None:
            raise _report(racing, recorded, stamps, action, other_action)
        return recorded

    def read(self, index, size, stamps, text, *, atomic=False):
        """Note a read, or an atomic update, which races with all but other atomic updates."""
        stamps = stamps[:, None]
        if self.writers is not None:
            recorded = self._check(self.writers, index, size, stamps, "reads", "writes")
            if self._starts_unwritten and not recorded.all():
                raise UnwrittenFault("read of shared memory that nothing has written")
        if atomic:
            if self._updaters is None:
                self._updaters = self._blank()
            self._rows(self._updaters, size)[index] = stamps
        elif self._updaters is not None:
            self._check(self._updaters, index, size, stamps, "reads", "updates atomically")
        self._reads.append((index, size, stamps, text, atomic))
        self._logged += len(stamps)
        if atomic:
            self._before_last_write = len(self._reads)
        if self._logged > _LOGGED_READS:
            self.settle()

    def write(self, index, size, stamps, values, memory):
        """Do ``memory[index] = values``. Threads may race only to store the same bits."""

        def refuse_if_different(racing, recorded):
            racing = racing & (memory[index] != values).any(axis=1, keepdims=True)
            if racing.any():
                raise _report(racing, recorded, stamps, "overwrites", "writes")

        if self.writers is None:
            self.writers = self._blank()
        stamps, rows = stamps[:, None], self._rows(self.writers, size)
        earlier = rows.take(index, axis=0)
        if (racing := _unordered(earlier, stamps)) is not None:
            refuse_if_different(racing, earlier)
        scatter(memory, index, values)
        scatter(rows, index, stamps.repeat(rows.shape[1], axis=1))
        winners = rows.take(index, axis=0)
        if (contested := winners != stamps).any():
            refuse_if_different(contested, winners)
        self._before_last_write = len(self._reads)

    def _recheck(self, reads):
        for index, size, stamps, text, atomic in reads:
            action = f"reads (in `{text}`)"
            if self.writers is not None:
                self._check(self.writers, index, size, stamps, action, "writes")
            if self._updaters is not None and not atomic:
                self._check(self._updaters, index, size, stamps, action, "updates atomically")

    def synchronize(self):
        """Check recent reads against the writes that followed, before those are overwritten."""
        if self._before_last_sync < self._before_last_write:
            self._recheck(self._reads[self._before_last_sync : self._before_last_write])
        self._before_last_sync = len(self._reads)

    def settle(self):
        """Check all reads against the writes that followed, and forget them."""
        self._recheck(self._reads[: self._before_last_write])
        self._reads, self._logged = [], 0
        self._before_last_write = self._before_last_sync = 0
