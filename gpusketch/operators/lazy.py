"""Sketch a Dask array without computing it."""

import functools
import itertools
import math
from typing import Any, Protocol

import numpy as np

from gpusketch import _checks, arrays
from gpusketch._extras import require
from gpusketch.arrays import DType
from gpusketch.backends import NAMES
from gpusketch.operators.driver import checked_axis
from gpusketch.operators.rowmap import RowMap


class Applicable(Protocol):
    """What a lazy result needs of a sketch."""

    @property
    def n_components(self) -> int: ...

    @property
    def _forward(self) -> RowMap: ...

    def _check_features(self, shape: tuple[int, ...], offset: int | None, axis: int) -> int: ...

    def apply(self, X: Any, *, backend: str, offset: int) -> Any: ...


def result_dtype(sketch: Applicable, dtype: DType) -> DType:
    """The dtype that ``sketch.apply`` gives for input of ``dtype``."""
    return sketch._forward.result_dtype(arrays.working_dtype(dtype))


def apply_lazily(
    sketch: Applicable, X: Any, *, axis: int, dtype: Any, backend: str, offset: int | None
) -> Any:
    """A task for each chunk; the parts of rows that are chunked by features are summed."""
    da = require("dask.array")
    if not isinstance(X, da.Array):
        raise TypeError(f"X is a Dask {type(X).__name__}; convert it with X.to_dask_array()")
    _checks.choice("backend", backend, NAMES)
    along = checked_axis("X", X.shape, axis)
    if math.isnan(X.shape[along]):
        raise ValueError("the width of X is unknown; call X.compute_chunk_sizes() first")
    first = sketch._check_features(X.shape, offset, along)
    natural = result_dtype(sketch, X.dtype)
    wanted = arrays.result_dtype(natural, dtype)
    if along != X.ndim - 1:  # SciPy's sparse chunks refuse a move that changes nothing.
        X = da.moveaxis(X, along, -1)
    widths, m = X.chunks[-1], sketch.n_components
    starts = tuple(itertools.accumulate(widths[:-1], initial=first))
    on_device = type(X._meta).__module__.startswith("cupy")
    xp = require("cupy") if on_device else np
    # The parts of a row stand side by side on a new last-but-one axis.
    parts = da.map_blocks(
        functools.partial(_sketch_chunk, sketch, backend, starts),
        X,
        new_axis=X.ndim,
        chunks=(*X.chunks[:-1], (1,) * len(widths), (m,)),
        meta=xp.empty((0,) * (X.ndim + 1), natural),
        dtype=natural,
    )
    total = parts.sum(axis=-2, dtype=natural) if len(widths) > 1 else parts[..., 0, :]
    return da.moveaxis(total, -1, along).astype(wanted)


def _sketch_chunk(
    sketch: Applicable, backend: str, starts: tuple[int, ...], chunk: Any, block_id: tuple[int, ...]
) -> Any:
    return sketch.apply(chunk, backend=backend, offset=starts[block_id[-2]])[..., None, :]
