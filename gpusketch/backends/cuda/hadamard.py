"""The Walsh-Hadamard transform, alone and fused with signs and buckets."""

import functools
from collections.abc import Sequence

import cupy
import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import HashSpec

from . import recording
from .arrays import STAGE_BYTES, cached
from .hadamard_tables import gathering, spreading
from .hashing import flip_and_pad, hash_chunk, spread_rows
from .launch import kernel, limits, matrix
from .plans import hadamard as plans
from .plans.device import power_of_two
from .plans.hadamard import Pass, Tiling
from .repeats import repeatable
from .sums import aligned_blocks, sum_blocks, summed_into

_FLAGS = ("WIDE=0",), ("WIDE=1",)
_STORED = {"e": 1, "E": 2}  # The enum of fwht.cu.


@repeatable
def fwht(X: Array, scale: float, out: Array) -> bool:
    passes = plans.for_fwht(X.shape[1], X.dtype, matrix(X).is_aligned, limits())
    if len(passes) == 1 or out.itemsize > 2:
        _fwht_passes(passes, X, scale, out, out)
        return True
    # Half floats are rounded once, so the sums wait in scratch memory between passes.
    step = max(1, STAGE_BYTES // (4 * X.shape[1]))
    scratch = recording.scratch((min(step, len(X)), X.shape[1]), np.dtype(np.float32))
    for start in range(0, len(X), step):
        rows = slice(start, start + step)
        _fwht_passes(passes, X[rows], scale, scratch[: len(X) - start], out[rows])
    return len(X) <= step


def _fwht_passes(passes: Sequence[Pass], X: Array, scale: float, sums: Array, out: Array) -> None:
    targets = [*[sums] * (len(passes) - 1), out]
    _fwht_pass(X, passes[0].tiling, passes[0].stages, scale, targets[0])
    for (tiling, stages, width), target in zip(passes[1:], targets[1:], strict=True):
        _fwht_pass(sums.reshape(-1, width), tiling, stages, 1.0, target.reshape(-1, width))


def _fwht_pass(X: Array, tiling: Tiling, stages: int, scale: float, out: Array) -> None:
    n_tiles = tiling.bands(len(X)) * tiling.chunks(X.shape[1])
    kernel("fwht.cu", "fwht", X, _FLAGS[tiling.is_wide])(
        min(n_tiles, limits().multiprocessors),
        tiling.threads,
        shared_bytes=1 << tiling.log_bytes,
        X=matrix(X),
        n_tiles=n_tiles,
        log_chunk=tiling.log_chunk,
        stages=stages,
        scale=scale,
        stored=_STORED.get(out.dtype.char, 0),
        out=matrix(out),
    )


def hadamard_reads_by_columns(spec: HashSpec, X: Array) -> bool:
    return matrix(X.T).is_aligned and plans.reads_by_columns(spec, X.shape, X.dtype, limits())


@repeatable
def hadamard_apply(spec: HashSpec, X: Array, offset: int, out: Array) -> bool:
    by_columns = X.shape[1] > 1 and X.strides[1] != X.itemsize
    name, tiling = plans.for_apply(spec, X.shape[1], X.dtype, by_columns, limits())
    if name == "in-memory":
        _apply_in_memory(spec, X, offset, out)
        return False
    fused = functools.partial(_apply_fused, spec, tiling, by_columns)
    sum_blocks(fused, X, offset, tiling.segment, out)
    return bool(offset % tiling.segment + X.shape[1] <= tiling.segment)


def _apply_fused(
    spec: HashSpec, tiling: Tiling, by_columns: bool, X: Array, offset: int, out: Array
) -> None:
    segment, device = offset // tiling.segment, limits()
    buckets = cached(("gather", spec, tiling, segment), lambda: gathering(spec, tiling, segment))
    shares = plans.shares_for(spec, tiling, X.shape, offset, by_columns, device)
    with summed_into(out, shares.n_tasks // shares.n_bands) as parts:
        kernel("hadamard_apply.cu", "hadamard_apply", X, _FLAGS[tiling.is_wide])(
            min(shares.n_tasks, device.multiprocessors),
            tiling.threads,
            shared_bytes=1 << tiling.log_bytes,
            flips=spec,
            X=matrix(X.T) if by_columns else matrix(X, offset),
            offset=offset,
            shares=shares,
            buckets=buckets,
            scale=spec.scale,
            parts=matrix(parts),
        )


def _apply_in_memory(spec: HashSpec, X: Array, offset: int, out: Array) -> None:
    """The same splitting into chunks, with chunks as long as the scratch memory allows."""
    budget = STAGE_BYTES // out.itemsize
    size = power_of_two(X.shape[1], high=budget)
    scratch = cupy.empty((min(len(X), budget // size), size), out.dtype)
    for start in range(0, len(X), len(scratch)):
        rows = slice(start, start + len(scratch))
        Z = scratch[: len(out[rows])]
        for first, block in aligned_blocks(X[rows], offset, size):
            flip_and_pad(spec, block, first, first % size, Z)
            fwht(Z, 1.0, Z)
            hash_chunk(spec, Z, first // size, first == offset, out[rows])


def hadamard_apply_parts(spec: HashSpec, parts: Sequence[tuple[int, Array]], out: Array) -> bool:
    """Each part is a launch of its own, which the driver makes."""
    return False


@repeatable
def hadamard_adjoint(spec: HashSpec, Y: Array, out: Array) -> bool:
    name, tiling = plans.for_adjoint(spec, Y.dtype)
    if name != "fused":
        _adjoint_in_memory(spec, Y, out)
        return False
    layers = cached(("spread", spec, tiling), lambda: spreading(spec, tiling))
    n_chunks = tiling.chunks(spec.n_features)
    kernel("hadamard_adjoint.cu", "hadamard_adjoint", Y)(
        tiling.bands(len(Y)) * n_chunks,
        tiling.threads,
        shared_bytes=1 << tiling.log_bytes,
        flips=spec,
        Y=matrix(Y),
        log_chunk=tiling.log_chunk,
        n_chunks=n_chunks,
        layers=layers,
        scale=spec.scale,
        out=matrix(out),
    )
    return True


def _adjoint_in_memory(spec: HashSpec, Y: Array, out: Array) -> None:
    step = max(1, STAGE_BYTES // (spec.length * out.itemsize))
    scratch = cupy.empty((min(len(Y), step), spec.length), out.dtype)
    for start in range(0, len(Y), step):
        rows = slice(start, start + step)
        Z = scratch[: len(out[rows])]
        spread_rows(spec, Y[rows], Z)
        fwht(Z, 1.0, Z)
        flip_and_pad(spec, Z[:, : spec.n_features], 0, 0, out[rows])
