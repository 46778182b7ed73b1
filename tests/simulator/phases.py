"""What blocks do between one barrier and the next, and when they first need what they loaded."""

from dataclasses import dataclass, field

import numpy as np

from .flow import registers_read

# A sector is taken to have left the cache once its block has fetched this many others (128 KiB).
_REMEMBERED_SECTORS = 4096


@dataclass(slots=True)
class Transfer:
    """The sectors of one global access that its block has not moved lately."""

    buffer: object
    is_write: bool
    sectors: int
    issued_after: int
    """The warp instructions of its phase that came first."""
    needed_in: int | None = None
    """The number of the phase that first computes with a loaded value."""


@dataclass(slots=True)
class Phase:
    """Counts from one barrier of the block to the next."""

    by_warp: np.ndarray
    """The instructions of each warp."""
    instructions: int = 0
    float32: int = 0
    float64: int = 0
    wavefronts: float = 0
    """Passes through the memory pipe: shared accesses, shuffles, and 128 global bytes."""
    sectors: int = 0
    """Distinct global sectors."""
    transfers: list = field(default_factory=list)


class Timeline:
    """The phases of a batch of blocks, which run in step."""

    def __init__(self, n_warps, first_number):
        self.phases, self._n_warps, self._first_number = [], n_warps, first_number
        self._waiting, self._issued, self._last_moved, self._n_moved = {}, [], {}, 0
        self.start_phase()

    def start_phase(self):
        self.phase, self._touched = Phase(np.zeros(self._n_warps, np.int64)), set()
        self.phases.append(self.phase)

    def enter(self, block, is_active):
        """Count a basic block, given which warps run it."""
        if block.instructions and _is_block_barrier(block.instructions[0].opcode):
            self.start_phase()
        length, self._warps = len(block.instructions) + block.branches, int(is_active.sum())
        self.phase.by_warp += length * is_active
        self.phase.instructions += self._warps * block.branches

    def access(self, buffer, sectors, is_write):
        """Note the sectors, repeated for each warp that wants them, of a global access."""
        self.phase.wavefronts += len(sectors) / 4
        new = set((2 * (sectors + buffer.start // 32) + is_write).tolist()) - self._touched
        self._touched |= new
        self.phase.sectors += len(new)
        oldest, last_moved = self._n_moved - _REMEMBERED_SECTORS, self._last_moved
        moved = [sector for sector in new if last_moved.get(sector, -np.inf) < oldest]
        self._n_moved += len(moved)
        last_moved.update(dict.fromkeys(moved, self._n_moved))
        if moved:
            self._issued.append(Transfer(buffer, is_write, len(moved), self.phase.instructions))
            self.phase.transfers.append(self._issued[-1])

    def retire(self, instruction):
        """Count an instruction that has run, and follow loaded values through the registers."""
        phase, waiting, opcode = self.phase, self._waiting, instruction.opcode
        phase.instructions += self._warps
        if opcode[0] in ("add", "sub", "mul", "fma"):
            phase.float32 += self._warps * (opcode[-1] == "f32")
            phase.float64 += self._warps * (opcode[-1] == "f64")
        elif opcode[0] == "shfl":
            phase.wavefronts += self._warps
        if opcode[0] == "mov" and len(instruction.results) == len(instruction.sources) == 1:
            self._issued = waiting.pop(instruction.sources[0], [])  # A copy, which ptxas removes.
        elif waiting:
            for name in registers_read(instruction):
                for transfer in waiting.pop(name, ()):
                    if transfer.needed_in is None:
                        transfer.needed_in = self._first_number + len(self.phases) - 1
        if self._issued:
            for name in instruction.results:
                waiting.setdefault(name, []).extend(self._issued)
            self._issued = []


def _is_block_barrier(opcode):
    return opcode[0].startswith("bar") and "warp" not in opcode
