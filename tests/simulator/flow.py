"""Cut a kernel into basic blocks, order them so that threads reconverge, and find live registers.

Always running the lowest block reconverges threads only if a loop precedes its exits and both arms
of a branch precede their join. The compiler promises no such layout, so it is rebuilt here.
"""

import graphlib
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

SYNCHRONIZING = {"bar", "barrier", "shfl", "vote", "match", "redux"}


@dataclass(eq=False)
class BasicBlock:
    """Straight-line code. With a condition, the successors are (if true, if false)."""

    instructions: list = field(default_factory=list)
    condition: str | None = None
    successors: list = field(default_factory=list)
    branches: int = 0
    live_in: frozenset = frozenset()
    live_out: frozenset = frozenset()
    position: int = 0


def registers_read(instruction):
    """Return the names of the registers that an instruction reads."""
    names = (name.lstrip("!") for name in (*instruction.sources, instruction.base or ""))
    return [name for name in names if name.startswith("%")]


def _split(statements):
    labelled = {label: BasicBlock() for label in statements if isinstance(label, str)}
    entry = current = BasicBlock()

    def fall_into(block):
        current.successors = [block]
        return block

    for statement in statements:
        if isinstance(statement, str):
            current = fall_into(labelled[statement])
            continue
        name, after = statement.opcode[0], None
        if statement.guard:
            taken, after = BasicBlock(), BasicBlock()
            if name == "bra":
                taken = labelled[statement.sources[0]]
            current.condition, current.branches = statement.guard.lstrip("!"), 1
            current.successors = [after, taken] if statement.guard[0] == "!" else [taken, after]
            current = after if name == "bra" else taken
            if name == "bra":
                continue
        if name in ("bra", "ret", "exit"):
            current.successors = [labelled[statement.sources[0]]] if name == "bra" else []
            current.branches = 1
            current = BasicBlock()
        else:
            # Threads wait for each other at the start of a block.
            if name in SYNCHRONIZING and current.instructions:
                current = fall_into(BasicBlock())
            current.instructions.append(statement)
        if after:
            current = fall_into(after)
    return entry


def _reachable(entry):
    found, stack = {}, [entry]
    while stack:
        block = stack.pop()
        if block not in found:
            found[block] = None
            stack += block.successors
    return list(found)


def _order(blocks):
    """Sort topologically, each loop kept together. ``blocks`` come in depth-first order."""
    number = {block: i for i, block in enumerate(blocks)}
    edges = [(number[a], number[b]) for a in blocks for b in a.successors if b in number]
    if not edges:
        return blocks
    graph = coo_array((np.ones(len(edges)), tuple(np.transpose(edges))), shape=(len(blocks),) * 2)
    component = connected_components(graph, connection="strong")[1].tolist()
    members, loops = {}, set()
    for block, label in zip(blocks, component, strict=True):
        members.setdefault(label, []).append(block)
    sorter = graphlib.TopologicalSorter(dict.fromkeys(members, ()))
    for a, b in edges:
        if component[a] == component[b]:
            loops.add(component[a])
        else:
            sorter.add(component[b], component[a])
    ordered = []
    for label in sorter.static_order():
        if label not in loops:
            ordered += members[label]
            continue
        # Every way round a loop goes through one last block, where the threads meet again.
        header = members[label][0]
        latch = BasicBlock(successors=[header])
        for block in members[label]:
            block.successors = [latch if next_ is header else next_ for next_ in block.successors]
        ordered += [*_order(members[label]), latch]
    return ordered


def _find_live_registers(blocks):
    used, defined = {}, {}
    for block in blocks:
        used[block], defined[block] = {block.condition} - {None}, set()
        for instruction in reversed(block.instructions):
            defined[block].update(instruction.results)
            used[block].difference_update(instruction.results)
            used[block].update(registers_read(instruction))
    changed = True
    while changed:
        changed = False
        for block in reversed(blocks):
            block.live_out = frozenset().union(*(next_.live_in for next_ in block.successors))
            live_in = (block.live_out - defined[block]) | used[block]
            changed |= len(live_in) != len(block.live_in)
            block.live_in = live_in


def basic_blocks(statements):
    """Return a kernel's basic blocks in the order of their priority, the entry first."""
    blocks = _order(_reachable(_split(statements)))
    for position, block in enumerate(blocks):
        block.position = position
    _find_live_registers(blocks)
    return blocks
