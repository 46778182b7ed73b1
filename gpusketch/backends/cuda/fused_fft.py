"""Launches of the fused FFT kernels, for the Fourier sketch and for the circulant."""

import numpy as np

from gpusketch.arrays import Array, DType, to_host
from gpusketch.backends.specs import HashSpec

from . import fft_tables
from .arrays import cached
from .fft_tables import Buckets, Fft, Spreading
from .hashing import flip_words, hash_samples
from .launch import kernel, limits, matrix
from .plans import fourier as plans
from .plans.fourier import Fused, Layout
from .repeats import repeatable
from .sums import summed_into

# The kernels double a row in the join, and again in the weight of a link.
_GAIN = 4


@repeatable
def fourier_apply(spec: HashSpec, plan: Fused, X: Array, offset: int, out: Array) -> bool:
    def build() -> tuple[Fft, Buckets, Array]:
        buckets = fft_tables.buckets(_links(spec, plan.layout))
        return fft_tables.fft(plan.layout, out.dtype), buckets, flip_words(spec, 0, spec.length, X)

    fft, buckets, signs = cached(("fft", spec, out.dtype), build)
    _apply(plan, fft, X, offset, signs, None, buckets, spec.scale / _GAIN, out)
    return True


@repeatable
def fourier_adjoint(spec: HashSpec, plan: Fused, Y: Array, out: Array) -> bool:
    def build() -> tuple[Fft, Spreading, Array]:
        return (*_adjoint_tables(spec, plan.layout, out.dtype), flip_words(spec, 0, spec.length, Y))

    fft, spreading, signs = cached(("fft adjoint", spec, out.dtype), build)
    _adjoint(plan, fft, Y, spreading, None, signs, spec.scale / _GAIN, out)
    return True


def circulant_apply(
    spec: HashSpec, plan: Fused, X: Array, filters: Array, signs: Array, out: Array
) -> None:
    def build() -> tuple[Fft, Buckets]:
        return fft_tables.fft(plan.layout, out.dtype), fft_tables.buckets(_links(spec, plan.layout))

    fft, buckets = cached(("fft", spec, plan.layout, out.dtype), build)
    with summed_into(out, plan.grid[1]) as parts:
        _apply(plan, fft, X, 0, signs, filters, buckets, spec.scale / _GAIN, parts)


def circulant_adjoint(
    spec: HashSpec, plan: Fused, Y: Array, filters: Array, signs: Array, out: Array
) -> None:
    key = ("fft adjoint", spec, plan.layout, out.dtype)
    fft, spreading = cached(key, lambda: _adjoint_tables(spec, plan.layout, out.dtype))
    _adjoint(plan, fft, Y, spreading, filters, signs, spec.scale / _GAIN, out)


def transform_taps(spec: HashSpec, layout: Layout, taps: Array, out: Array) -> None:
    """Filters, as real pairs, are a sketch of the taps whose buckets each hold one frequency."""
    n = layout.length

    def build() -> tuple[Fft, Buckets, Array]:
        order = fft_tables.filter_order(layout)[:, None]
        buckets = fft_tables.buckets(fft_tables.frequency_links(layout, order, np.ones_like(order)))
        no_signs = flip_words(spec._replace(flip_signs=False), 0, n, taps)
        return fft_tables.fft(layout, out.dtype), buckets, no_signs

    fft, buckets, signs = cached(("filter order", layout, out.dtype), build)
    plan = plans.share_out(layout, n, len(taps), n, out.itemsize, limits())
    _apply(plan, fft, taps, 0, signs, None, buckets, 1 / (_GAIN * n), out)


def _links(spec: HashSpec, layout: Layout) -> Array:
    link = fft_tables.frequency_links if spec.half_spectrum else fft_tables.feature_links
    return link(layout, *map(to_host, hash_samples(spec)))


def _adjoint_tables(spec: HashSpec, layout: Layout, dtype: DType) -> tuple[Fft, Spreading]:
    spreading = fft_tables.spreading(layout, _links(spec, layout), spec.n_outputs // spec.n_buckets)
    return fft_tables.fft(layout, dtype), spreading


def _apply(
    plan: Fused,
    fft: Fft,
    X: Array,
    start: int,
    signs: Array,
    filters: Array | None,
    buckets: Buckets,
    scale: float,
    parts: Array,
) -> None:
    kernel("fft_apply.cu", "fft_apply", X)(
        plan.grid,
        plan.threads,
        plan.shared_bytes,
        fft=fft,
        shares=plan.shares,
        X=matrix(X, start),
        start=start,
        signs=signs,
        filters=filters,
        buckets=buckets,
        log_lanes=plan.log_lanes,
        scale=scale,
        parts=matrix(parts),
    )


def _adjoint(
    plan: Fused,
    fft: Fft,
    Y: Array,
    spreading: Spreading,
    filters: Array | None,
    signs: Array,
    scale: float,
    out: Array,
) -> None:
    kernel("fft_adjoint.cu", "fft_adjoint", Y)(
        plan.grid,
        plan.threads,
        plan.shared_bytes,
        fft=fft,
        shares=plan.shares,
        Y=matrix(Y),
        spreading=spreading,
        filters=filters,
        signs=signs,
        scale=scale,
        out=matrix(out),
    )
