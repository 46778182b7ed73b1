"""The Hadamard sketch of rows that lie in many arrays.

A chunk is gathered from its parts one small block at a time, and each block is transformed while it
is still in the first-level cache. Parts differ in dtype, so the kernel finds them by address.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types

from gpusketch.arrays import Array

from . import halves
from . import vector as v
from .butterflies import LEAF, Source, join_finished, transform
from .compiler import Pointer, Pointers, inlined, kernel
from .hashing import Buckets, sum_buckets
from .vector import LANES

_BLOCK = 8 * LEAF
_FLOAT16, _BFLOAT16 = ord("e"), ord("E")


class Parts(NamedTuple):
    """One number for each part, in rising order. Features between the parts are zero."""

    starts: Array
    stops: Array
    addresses: Array
    row_bytes: Array
    characters: Array
    """Of the dtypes."""


def describe(parts: Sequence[tuple[int, Array]]) -> Parts:
    """Valid while the arrays live."""
    facts = [
        (first, first + X.shape[1], X.ctypes.data, X.strides[0], ord(X.dtype.char))
        for first, X in parts
    ]
    return Parts(*np.array(facts, np.int64).T.copy())


@kernel
def apply(
    parts: Parts, top: int, features: Array, bits: Array, buckets: Buckets, work: Array, out: Array
) -> None:
    """Sketch rows from ``top`` on, in the chunks that start at ``features``; ``work`` holds one."""
    table, found, z, chunk = v.pointers(buckets), v.pointers(parts), v.pointer(work), len(work)
    m, block = out.shape[1], min(chunk, _BLOCK)
    for row in range(len(out)):
        y, part = v.advance(v.pointer(out), row * m), 0
        for origin in features:
            for k in range(0, chunk, block):
                first, own = origin + k, v.advance(z, k)
                while part < len(parts.stops) and found.stops[part] <= first:
                    part += 1
                _gather(found, range(part, len(parts.stops)), top + row, first, block, own)
                flips = v.advance(v.pointer(bits), (first - features[0]) // LANES)
                transform(Source(own, 0, block, flips, True, 1.0), own, own, block)
                join_finished(z, z, k + block, block, chunk)
            sum_buckets(z, table, origin // chunk, origin > features[0], y, m, (z, 0))


@inlined
def _gather(
    parts: Pointers, candidates: range, row: int, first: int, count: int, z: Pointer
) -> None:
    """Copy ``count`` features from ``first`` on."""
    done = 0
    for part in candidates:
        start, stop = max(parts.starts[part] - first, 0), min(parts.stops[part] - first, count)
        if start >= count:
            break
        for k in range(done, start):
            z[k] = 0
        address, skip = (
            parts.addresses[part] + row * parts.row_bytes[part],
            first - parts.starts[part],
        )
        if parts.characters[part] == _FLOAT16:
            _copy(v.advance(_float16_at(z, address), skip), start, stop, z)
        elif parts.characters[part] == _BFLOAT16:
            _copy(v.advance(_bfloat16_at(z, address), skip), start, stop, z)
        else:
            _copy(v.advance(_working_at(z, address), skip), start, stop, z)
        done = stop
    for k in range(done, count):
        z[k] = 0


@inlined
def _copy(x: Pointer, start: int, stop: int, z: Pointer) -> None:
    rest = stop - (stop - start) % LANES
    for k in range(start, rest, LANES):
        v.prefetch(x, k + 2 * _BLOCK)
        v.store(z, k, v.like(z, v.load(x, k)))
    for k in range(rest, stop):
        z[k] = v.item(x, k)


def _pointer_at(item: Any) -> Any:
    """An address as a pointer to ``item``, or for None to the items of z."""

    @v.operation(lambda z, address: types.CPointer(item or z.dtype))
    def pointer_at(e: v.Emitter, z: Any, address: Any) -> Any:
        pointee = e.context.get_data_type(item or e.types[0].dtype)
        return e.builder.inttoptr(address, pointee.as_pointer())

    return pointer_at


_float16_at, _bfloat16_at, _working_at = (_pointer_at(halves.BY_CHARACTER.get(c)) for c in "eEf")
