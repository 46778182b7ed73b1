"""Decode loads, stores and atomic updates into closures over a batch of threads."""

import numpy as np

from .errors import BoundsFault, UnsupportedFault
from .integers import REDUCTIONS, U64, unsigned
from .memory import WINDOW_BITS, WINDOWS
from .ptx import TYPES

_ATOMICS = {
    **REDUCTIONS,
    "exch": lambda old, new: new,
    "cas": lambda old, expected, new: np.where(old == expected, new, old),
    "inc": lambda old, limit: np.where(old >= limit, 0, old + 1),
    "dec": lambda old, limit: np.where((old == 0) | (old > limit), limit, old - 1),
}


def space_of(opcode):
    """Return the state space that an opcode names, or None for a generic address."""
    return next((part for part in opcode if part in WINDOWS), None)


def vector_length(opcode):
    return next((int(part[1]) for part in opcode if part in ("v2", "v4", "v8")), 1)


def _resolve(batch, space, addresses):
    """Return the region that holds the first address, and the addresses within its space."""
    if space is None:
        window = int(addresses[0]) >> WINDOW_BITS
        space = {WINDOWS["shared"]: "shared", WINDOWS["local"]: "local"}.get(window)
        addresses = addresses - (window << WINDOW_BITS) if space else addresses
    if space == "shared":
        return batch.shared, addresses
    if space == "local":
        return batch.local, addresses
    return batch.memory.nearest(int(addresses[0])), addresses


def _accessor(instruction, operands, access):
    """Return a function that calls ``access(batch, region, addresses)`` for running threads."""
    space, offset = space_of(instruction.opcode), instruction.offset
    dtype = operands.type_of(instruction.base, U64)
    base = operands.reader(instruction.base, dtype)
    may_be_uniform = instruction.opcode[0] == "ld"

    def in_one_region(batch):
        addresses = base(batch)
        uniform = may_be_uniform and not batch.counts
        addresses = batch.active(addresses) if uniform else batch.each_active(addresses)
        if offset:
            addresses = addresses + dtype.type(offset % (1 << 8 * dtype.itemsize))
        addresses = addresses.view(np.int64) if dtype == U64 else addresses.astype(np.int64)
        try:
            return access(batch, *_resolve(batch, space, addresses))
        except BoundsFault:
            owners = batch.memory.owners(addresses) + (addresses >> WINDOW_BITS << 16)
            if space in ("shared", "local") or (owners == owners[0]).all():
                raise
        return in_several_regions(batch, owners)

    def in_several_regions(batch, owners):
        mask, threads = batch.exists if batch.mask is None else batch.mask, batch.active_threads()
        merged = None
        for owner in np.unique(owners):
            part = np.zeros(batch.size, bool)
            part[threads[owners == owner]] = True
            batch.set_mask(part)
            if (values := in_one_region(batch)) is not None:
                if merged is None:
                    merged = np.empty((len(threads), *values.shape[1:]), values.dtype)
                merged[owners == owner] = values
        batch.set_mask(mask)
        return merged

    return in_one_region


def _load(instruction, operands):
    dtype, count = TYPES[instruction.opcode[-1]], vector_length(instruction.opcode)
    writers = [operands.writer(name, dtype) for name in instruction.results]
    name, offset, text = instruction.base, instruction.offset, instruction.text

    def load_parameter(batch):
        values = batch.parameters[name][offset : offset + count * dtype.itemsize].view(dtype)
        for position, write in enumerate(writers):
            write(batch, values[position : position + 1])

    if "param" in instruction.opcode and name[0] != "%":
        return load_parameter
    fetch = _accessor(
        instruction,
        operands,
        lambda batch, region, addresses: region.load(batch, addresses, dtype, count, text),
    )

    def load(batch):
        for write, values in zip(writers, fetch(batch).T, strict=True):
            write(batch, batch.expand(np.ascontiguousarray(values)))

    return load


def _store(instruction, operands):
    dtype = TYPES[instruction.opcode[-1]]
    readers = [operands.reader(name, dtype) for name in instruction.sources]
    bits = unsigned(dtype)

    def store(batch, region, addresses):
        values = np.empty((batch.running, len(readers)), dtype)
        for position, read in enumerate(readers):
            values[:, position] = batch.active(read(batch))
        region.store(batch, addresses, values.view(bits), instruction.text)

    return _accessor(instruction, operands, store)


def _atomic(instruction, operands):
    if "f" in instruction.opcode[-1]:
        raise UnsupportedFault("floating-point atomics make results change from run to run")
    dtype = TYPES[instruction.opcode[-1]]
    combine = next(_ATOMICS[part] for part in instruction.opcode if part in _ATOMICS)
    readers = [operands.reader(name, dtype) for name in instruction.sources]
    writers = [operands.writer(name, dtype) for name in instruction.results]

    def update(batch, region, addresses):
        values = [batch.each_active(read(batch)) for read in readers]
        return region.update(batch, addresses, combine, values, instruction.text)

    fetch = _accessor(instruction, operands, update)

    def atomic(batch):
        found = fetch(batch)
        for write in writers:
            write(batch, batch.expand(found))

    return atomic


def _cvta(instruction, operands):
    window = WINDOWS[space_of(instruction.opcode)] << WINDOW_BITS
    shift = np.uint64(-window % 2**64 if "to" in instruction.opcode else window)
    read = operands.reader(instruction.sources[0], U64)
    write = operands.writer(instruction.results[0], U64)
    return lambda batch: write(batch, read(batch) + shift)


DECODERS = {"ld": _load, "st": _store, "atom": _atomic, "red": _atomic, "cvta": _cvta}
