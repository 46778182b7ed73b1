"""Instructions in which threads exchange values: shuffles, votes and reducing barriers.

Each builder returns ``(function, source types, result types)``; the function takes the batch of
threads first and returns a list of results.
"""

import numpy as np

from .integers import PRED, REDUCTIONS, U32
from .memory import POISON
from .ptx import TYPES

I32 = TYPES["s32"]


def _shfl(opcode):
    mode = opcode[2]

    def shuffle(batch, value, step, packed, members):
        lane, step = batch.lane, step & 31
        segment = packed >> 8 & 31
        first = lane & segment
        bound = first | packed & 31 & ~segment
        if mode == "idx":
            source = first | step & ~segment
        else:
            source = {"up": np.subtract, "down": np.add, "bfly": np.bitwise_xor}[mode](lane, step)
        inside = source >= bound if mode == "up" else source <= bound
        source = np.where(inside, source, lane)
        origin = batch.warp_start + source
        result = value if len(value) == 1 else value.take(origin)
        if batch.mask is not None or members.min() != 0xFFFFFFFF:
            present = (batch.ballot(True) & members) >> source.view(U32) & 1
            result = np.where(present, result, POISON)
        return [result, inside]

    return shuffle, [U32, I32, I32, U32], [U32, PRED]


def _vote(opcode):
    mode = opcode[2]

    def vote(batch, predicate, members):
        members = members & batch.ballot(True)
        ayes = batch.ballot(predicate) & members
        if mode == "ballot":
            return [ayes]
        none, every = ayes == 0, ayes == members
        return [{"any": ~none, "all": every, "uni": none | every}[mode]]

    return vote, [PRED, U32], [U32 if mode == "ballot" else PRED]


def _match(opcode):
    def match(batch, value, members):
        members = members & batch.ballot(True)
        by_warp = batch.spread(value).reshape(-1, 32)
        equal = by_warp[:, :, None] == by_warp[:, None, :]
        peers = np.packbits(equal, bitorder="little").view(U32) & members
        if "any" in opcode:
            return [peers]
        return [peers * (peers == members), peers == members]

    return match, [TYPES[opcode[-1]], U32], [U32, PRED]


def _redux(opcode):
    dtype = TYPES[opcode[-1]]
    ufunc = REDUCTIONS[opcode[2]]
    limits = np.iinfo(dtype)
    identity = {"min": limits.max, "max": limits.min, "and": limits.max}.get(opcode[2], 0)

    def reduce(batch, value, members):
        included = (members & batch.ballot(True))[:, None] >> np.arange(32, dtype=U32) & 1
        by_thread = batch.spread(value).reshape(-1, 32).repeat(32, axis=0)
        return [ufunc.reduce(np.where(included, by_thread, identity), axis=1, dtype=dtype)]

    return reduce, [dtype, U32], [dtype]


def _barrier(opcode):
    if "warp" in opcode:
        return lambda batch, members: batch.synchronize_warps() or [], [U32], []
    if "sync" in opcode:
        return lambda batch, number: batch.synchronize_blocks() or [], [U32], []
    if "red" not in opcode:
        return None

    def reduce(batch, number, predicate):
        batch.synchronize_blocks()
        ayes = (predicate & batch.exists).reshape(-1, batch.width).sum(axis=1, dtype=U32)
        if "popc" not in opcode:
            ayes = ayes > 0 if "or" in opcode else ayes == batch.threads_per_block
        return [ayes.repeat(batch.width)]

    return reduce, [U32, PRED], [TYPES[opcode[-1]]]


BUILDERS = {
    "shfl": _shfl,
    "vote": _vote,
    "match": _match,
    "redux": _redux,
    "bar": _barrier,
    "barrier": _barrier,
    "activemask": lambda opcode: (lambda batch: [batch.ballot(True)], [], [U32]),
}
