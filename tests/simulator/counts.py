"""Count what decides a kernel's speed: sectors, shared-memory wavefronts and warp instructions."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

SECTOR_BYTES = 32
_BANKS = 32


@dataclass
class Traffic:
    """Global-memory traffic of one buffer, in 32-byte sectors.

    ``read`` and ``written`` count each sector once for every warp instruction that touches it;
    the distinct figures count it once. An atomic update is both a read and a write.
    """

    read: int = 0
    written: int = 0
    _read: set = field(default_factory=set, repr=False)
    _written: set = field(default_factory=set, repr=False)

    @property
    def distinct_read(self):
        return len(self._read)

    @property
    def distinct_written(self):
        return len(self._written)

    def add(self, threads, offsets, *, reads, writes):
        """Count one access, and return the sectors that its warps request."""
        requests = np.unique((threads // 32) << 40 | offsets // SECTOR_BYTES)
        requests %= 1 << 40
        sectors = requests.tolist()
        if reads:
            self.read += len(sectors)
            self._read.update(sectors)
        if writes:
            self.written += len(sectors)
            self._written.update(sectors)
        return requests


@dataclass
class Counts:
    """Totals over the blocks that ran.

    ``opcodes`` holds warp instructions (of PTX, not machine code) by opcode, and ``conflicts``
    the excess wavefronts by instruction. ``phases`` has the counts between barriers.
    """

    shared_wavefronts: int = 0
    conflict_free_wavefronts: int = 0
    opcodes: Counter = field(default_factory=Counter)
    conflicts: Counter = field(default_factory=Counter)
    phases: list = field(default_factory=list)

    @property
    def warp_instructions(self):
        return self.opcodes.total()

    def add_shared(self, threads, offsets, size, text, *, atomic):
        """Count one access. Warps go in halves for 8 bytes a thread and in quarters for 16."""
        size = max(size, 4)
        columns = _BANKS * 4 // size
        phases, items = threads // columns, offsets // size
        if not atomic:  # Threads that want the same word share one wavefront.
            pairs = np.unique(phases << 32 | items)
            phases, items = pairs >> 32, pairs & 0xFFFFFFFF
        depths = np.bincount(
            phases * columns + items % columns, minlength=(phases[-1] + 1) * columns
        )
        depths = depths.reshape(-1, columns).max(axis=1)
        wavefronts, ideal = int(depths.sum()), int(np.count_nonzero(depths))
        self.shared_wavefronts += wavefronts
        self.conflict_free_wavefronts += ideal
        if wavefronts > ideal:
            self.conflicts[text] += wavefronts - ideal
        return wavefronts
