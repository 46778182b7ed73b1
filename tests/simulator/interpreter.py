"""Run a batch of threads through a program, always advancing the group that is furthest behind.

Arithmetic ignores the mask. A group that has to wait takes its live registers with it, and they
are merged when groups meet.
"""

from collections import Counter

import numpy as np

from .errors import Fault, SyncFault
from .flow import SYNCHRONIZING
from .integers import U32


class _Scheduler:
    def __init__(self, program, batch):
        self.program, self.batch = program, batch
        self.waiting, self.blocked = {}, {}

    def park(self, groups, block, mask):
        registers = self.batch.registers
        values = {name: registers[name] for name in block.live_in}
        if block.position in groups:
            other_mask, others = groups[block.position]
            for name, other in others.items():
                if other is not values[name]:
                    values[name] = np.where(mask, values[name], other)
            mask = mask | other_mask
        groups[block.position] = mask, values

    def resume(self, groups, position):
        mask, values = groups.pop(position)
        self.batch.registers.update(values)
        self.batch.set_mask(mask)
        return self.program.blocks[position]

    def gather(self, block):
        """Hold back the threads whose partners have yet to arrive; say whether any may go on."""
        batch, instruction = self.batch, block.instructions[0]
        if block.position in self.blocked:
            self.park(self.blocked, block, batch.mask)
            self.resume(self.blocked, block.position)
        if instruction.opcode[0].startswith("bar") and "warp" not in instruction.opcode:
            if batch.mask is None:
                return True
            ready = batch.with_whole_block()
        else:
            members = self.program.reader(instruction.sources[-1], U32)(batch)
            if members.min() != 0xFFFFFFFF and not batch.active(members >> batch.lane & 1).all():
                raise SyncFault(f"a thread is missing from its own mask in `{instruction.text}`")
            if batch.mask is None:
                return True
            ready = batch.with_all_members(members)
        if (going := np.count_nonzero(ready)) < batch.running:
            self.park(self.blocked, block, batch.mask & ~ready)
            batch.set_mask(ready)
        return going > 0

    def execute(self, block):
        batch, forget = self.batch, self.batch.registers.pop
        for step, dead, instruction in self.program.steps(block):
            try:
                step(batch)
            except Fault as fault:
                raise type(fault)(f"{fault}, at `{instruction.text}`") from None
            if batch.timeline:
                batch.timeline.retire(instruction)
            for name in dead:
                forget(name, None)

    def branch(self, block):
        """Return where the running threads go next, leaving some behind if they disagree."""
        if block.condition is None:
            return block.successors[0] if block.successors else None
        batch, (if_true, if_false) = self.batch, block.successors
        taken = batch.registers[block.condition]
        if len(taken) == 1:
            return if_true if taken[0] else if_false
        if batch.mask is not None:
            taken = taken & batch.mask
        if (count := np.count_nonzero(taken)) in (0, batch.running):
            return if_true if count else if_false
        untaken = ~taken if batch.mask is None else batch.mask ^ taken
        if if_true.position > if_false.position:
            if_true, if_false, taken, untaken = if_false, if_true, untaken, taken
        self.park(self.waiting, if_false, untaken)
        batch.set_mask(taken)
        return if_true

    def run(self):
        batch, waiting, visits = self.batch, self.waiting, Counter()
        block = self.program.blocks[0]
        while block:
            synchronizes = block.instructions and block.instructions[0].opcode[0] in SYNCHRONIZING
            if synchronizes and not self.gather(block):
                block = None
            else:
                if batch.counts:
                    is_active = batch.active_warps()
                    visits[block] += int(np.count_nonzero(is_active))
                    batch.timeline.enter(block, is_active)
                self.execute(block)
                block = self.branch(block)
            if waiting and (block is None or min(waiting) <= block.position):
                if block:
                    self.park(waiting, block, batch.mask)
                block = self.resume(waiting, min(waiting))
        for position, (mask, _) in self.blocked.items():
            raise SyncFault(
                f"{np.count_nonzero(mask)} threads wait for others that never reach "
                f"`{self.program.blocks[position].instructions[0].text}`"
            )
        return visits


def run(program, batch):
    """Run every thread of the batch to its end."""
    with np.errstate(all="ignore"):
        visits = _Scheduler(program, batch).run()
    batch.finish()
    for block, warps in visits.items():
        batch.counts.opcodes["bra"] += warps * block.branches
        for instruction in block.instructions:
            batch.counts.opcodes[".".join(instruction.opcode)] += warps
