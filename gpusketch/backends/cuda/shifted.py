"""Matrices of shifted signs. Nothing here builds a table, uploads anything or waits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array, Csr, address
from gpusketch.backends.specs import ShiftedSpec

from .arrays import csr_rows
from .launch import kernel, limits, matrix
from .plans import shifted as plans
from .plans.device import THREADS, WARP, ceil_div, real_bytes
from .repeats import repeatable
from .sums import summed_into

_MOST_PARTS = 80


class _Part(NamedTuple):
    """This and the next two are the structs of shifted_parts.cuh."""

    data: Any = None
    pitch: int = 0
    first: int = 0
    width: int = 0
    end: int = 0
    lead: int = 0


class _Parts(NamedTuple):
    at: tuple[_Part, ...]


class _Batch(NamedTuple):
    n_rows: int
    stride: int
    n_steps: int
    steps_each: int


def shifted_entries(spec: ShiftedSpec, columns: Array, n_segments: int) -> tuple[Array, Array]:
    rows, signs = (cupy.empty((len(columns), n_segments), t) for t in (np.int32, np.float32))
    kernel("shifted_entries.cu", "shifted_entries")(
        ceil_div(len(columns), THREADS),
        THREADS,
        spec=spec,
        columns=columns,
        n_columns=len(columns),
        n_segments=n_segments,
        rows=rows,
        signs=signs,
    )
    return rows, signs


def shifted_reads_by_columns(spec: ShiftedSpec, X: Array) -> bool:
    plan = plans.for_apply(spec, len(X), real_bytes(X.dtype), True, limits())
    return plan.name == "batched" or (plan.name != "direct" and len(X) * X.itemsize < 32)


@repeatable
def shifted_apply(spec: ShiftedSpec, X: Array, offset: int, out: Array) -> bool:
    stride = X.strides[1] // X.itemsize if X.shape[1] > 1 else 1
    _sketch(spec, [[(offset, X)]], stride, out)
    return True


def shifted_apply_parts(spec: ShiftedSpec, parts: Sequence[tuple[int, Array]], out: Array) -> None:
    by_dtype: dict[str, list[tuple[int, Array]]] = {}
    for part in parts:
        by_dtype.setdefault(part[1].dtype.char, []).append(part)
    launches = [
        alike[start : start + _MOST_PARTS]
        for alike in by_dtype.values()
        for start in range(0, len(alike), _MOST_PARTS)
    ]
    _sketch(spec, launches, 1, out)


def _sketch(
    spec: ShiftedSpec, launches: list[list[tuple[int, Array]]], stride: int, out: Array
) -> None:
    """Sum what each launch makes of its pairs (offset, X), which have one dtype."""
    n_rows, device = len(out), limits()
    plan = plans.for_apply(spec, n_rows, out.itemsize, stride != 1, device)
    work = []
    for pairs in launches:
        parts = _numbered(spec, pairs)
        n_steps = parts[-1].end
        each = plans.steps_each(plan, n_steps, out.nbytes * len(launches), device)
        work.append((parts, _Batch(n_rows, stride, n_steps, each), ceil_div(n_steps, each)))
    with summed_into(out, sum(n_shares for *_, n_shares in work)) as partial:
        top = 0
        for parts, batch, n_shares in work:
            _launch(spec, plan, parts, batch, n_shares, partial[top:] if top else partial)
            top += n_shares * n_rows


def _numbered(spec: ShiftedSpec, pairs: list[tuple[int, Array]]) -> list[_Part]:
    parts, end, length = [], 0, spec.block_length
    for first, X in pairs:
        width, lead = X.shape[1], first // length - end
        end = ceil_div(first + width, length) - lead
        parts.append(_Part(X, X.strides[0] // X.itemsize, first, width, end, lead))
    return parts


def _launch(
    spec: ShiftedSpec,
    plan: plans.Tiled | plans.Direct,
    parts: list[_Part],
    batch: _Batch,
    n_shares: int,
    out: Array,
) -> None:
    X, grid = parts[0].data, (plan.blocks, n_shares)
    common: dict[str, Any] = {"spec": spec, "batch": batch, "scale": spec.scale, "out": out}
    if isinstance(plan, plans.Direct):
        direct = kernel("shifted_direct.cu", "shifted_direct", X)
        direct(grid, THREADS, X=_padded(parts), warps_a_segment=plan.warps_a_segment, **common)
        return
    name = "shifted_rows"
    flags: tuple[str, ...] = (f"BATCH={plan.rows if plan.rows <= 2 else 8}",)
    if len(parts) > 1:
        name = "shifted_many"
    elif plan.name == "batched" and _has_aligned_columns(X, batch):
        name, flags = "shifted_columns", ()
    source = _padded(parts) if len(parts) > 1 else parts[0]
    kernel(f"{name}.cu", name, X, flags)(
        grid, plan.threads, plan.shared_bytes, X=source, plan=plan, **common
    )


def _padded(parts: list[_Part]) -> _Parts:
    return _Parts((*parts, *[_Part()] * (_MOST_PARTS - len(parts))))


def _has_aligned_columns(X: Array, batch: _Batch) -> bool:
    is_misaligned = (batch.stride | batch.n_rows) % 4 or address(X) % min(16, 4 * X.itemsize)
    return X.strides[0] == X.itemsize and not is_misaligned


def shifted_apply_csr(spec: ShiftedSpec, X: Csr, offset: int, out: Array) -> None:
    _sketch_csr("shifted_csr", spec, X, offset, len(X.data) // (len(out) * WARP), out)


def shifted_apply_tall_csr(spec: ShiftedSpec, A: Csr, offset: int, out: Array) -> None:
    n_groups = A.shape[0] // (plans.GROUP * spec.block_length)
    _sketch_csr("shifted_tall_csr", spec, A, offset, n_groups, out)


def _sketch_csr(
    name: str, spec: ShiftedSpec, X: Csr, offset: int, n_turns: int, out: Array
) -> None:
    """A warp needs some ``n_turns`` for a row of ``out``."""
    n_shares = plans.csr_shares(len(out), n_turns, out.nbytes, limits())
    with summed_into(out, n_shares) as partial:
        partial.fill(0)
        kernel("shifted_csr.cu", name, out)(
            (ceil_div(len(out) * WARP, THREADS), n_shares),
            THREADS,
            spec=spec,
            X=csr_rows(X),
            offset=offset,
            scale=spec.scale,
            out=matrix(partial),
        )


@repeatable
def shifted_adjoint(spec: ShiftedSpec, Y: Array, out: Array) -> bool:
    plan = plans.for_adjoint(spec, len(Y), limits())
    kernel("shifted_adjoint.cu", "shifted_adjoint", Y)(
        plan.blocks,
        plan.threads,
        shared_bytes=plan.shared_bytes,
        spec=spec,
        Y=matrix(Y),
        plan=plan,
        scale=spec.scale,
        out=matrix(out),
    )
    return True
