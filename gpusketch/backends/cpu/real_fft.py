"""A vectorised real FFT for n = 2^a 3^b 5^c 7^d, and its transpose. SciPy's vectors are narrow.

A row is read as a matrix of ``height`` x ``width`` numbers, and frequency t as k + height * q.

1. Bands of 2 W columns are read as W complex columns, which take their FFTs side by side.
2. Frequencies k and -k part each column from its partner. Only k <= height / 2 is kept, since the
   row is real. Twiddle factors and a transpose then put W values of k in the lanes.
3. Each such group takes FFTs along the width, which give every q.

Nothing is put back in order: `places` says where a frequency lies in the spectrum.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from gpusketch.arrays import Array, DType, complex_dtype
from gpusketch.backends.fft_lengths import scrambled, unit_roots

from . import fft_passes
from . import vector as v
from .arrays import tables
from .compiler import Pointer, Pointers, inlined
from .fft_passes import transform
from .fft_registers import Registers, loop
from .plans.fourier import Split
from .threads import aligned


class Plan(NamedTuple):
    height: int
    width: int
    n_groups: int
    spectrum_size: int
    """Items from one spectrum to the next; odd in elements, so that they use different sets."""
    work_size: int
    n_prefetches: int
    column_passes: Array
    column_twiddles: Array
    column_places: Array
    """In items, for each k and once more for k = height."""
    row_passes: Array
    row_twiddles: Array
    row_places: Array
    twiddles: Array
    """For each band and each k, an element for either half of the band."""


class Window(NamedTuple):
    """Places [start, stop) of a row lie at ``data``; place j has bit ``j + shift`` of ``bits``."""

    data: Pointer
    start: int
    stop: int
    bits: Pointer
    shift: int


def plan_for(split: Split, dtype: DType) -> Plan:
    return tables.get(("real fft", split, dtype), lambda: _plan(split, dtype))


def _plan(split: Split, dtype: DType) -> Plan:
    (height, width, lanes, *all_radices), element = split, 2 * split.lanes
    twiddles = aligned(split.n_bands * split.n_kept * 2 * element, dtype)
    for band, table in enumerate(twiddles.reshape(-1, split.n_kept, 2, 2, lanes)):
        columns = min(band * element, width - element) + np.arange(element)
        roots = unit_roots(np.outer(np.arange(split.n_kept), columns), height * width) / 2
        table[:, :, 0], table[:, :, 1] = (x.reshape(-1, 2, lanes) for x in (roots.real, roots.imag))
    members: list[Any] = []
    for radices in all_radices:
        listed, factors = fft_passes.tables(radices)
        places = element * np.append(scrambled(radices), 0)
        members += [listed, factors.astype(complex_dtype(dtype)).view(dtype), places]
    counts = split.n_bands * height, split.n_groups * width
    n_prefetches = sum(
        count // radix * fft_passes.prefetches(radix)
        for count, radices in zip(counts, all_radices, strict=True)
        for radix in radices
    )
    sizes = element * (counts[1] | 1), element * (height + element)
    return Plan._make([height, width, split.n_groups, *sizes, n_prefetches, *members, twiddles])


def places(split: Split, frequencies: Array, is_scrambled: bool) -> tuple[Array, Array]:
    """Where the real parts of these frequencies lie, and which of those are mirror images.

    `forward` leaves its spectrum scrambled, and `backward` takes one that is not.
    """
    height, width, lanes = split[:3]
    is_mirrored = frequencies % height > height // 2
    q, k = np.divmod(np.where(is_mirrored, height * width - frequencies, frequencies), height)
    elements = k // lanes * width + (scrambled(split.row_radices)[q] if is_scrambled else q)
    return 2 * lanes * elements + k % lanes, is_mirrored


@v.operation(lambda z: types.intp)
def lane_count(e: v.Emitter, z: Any) -> Any:
    return cgutils.intp_t(Registers(e, z).lanes)


@v.operation(v.nothing)
def _clear(e: v.Emitter, element: Any) -> None:
    r = Registers(e, element)
    r.store_element(element, (r.constant(0), r.constant(0)))


@v.operation(v.nothing)
def _load_band(
    e: v.Emitter, x: Any, width: Any, bits: Any, bit: Any, start: Any, stop: Any, z: Any
) -> None:
    """Rows [start, stop) of a band that begins at x and ``bit``."""
    r, b = Registers(e, z), e.builder
    with loop(e, start, stop) as (j, _):
        r.copy_flipped(
            r.at(x, j, width), r.at(z, j, 2 * r.lanes), bits, b.add(bit, b.mul(j, width))
        )


@v.operation(v.nothing)
def _store_flipped(e: v.Emitter, z: Any, x: Any, bits: Any, bit: Any) -> None:
    Registers(e, z).copy_flipped(z, x, bits, bit)


@v.operation(v.nothing)
def _part(e: v.Emitter, here: Any, there: Any, twiddles: Any, parted: Any) -> None:
    """From frequencies k and -k of complex columns to frequency k of either half of the band."""
    r = Registers(e, here)
    a, b = r.load_element(here), r.conjugate(r.load_element(there))
    for half, value in enumerate([r.plus(a, b), r.over_i(r.minus(a, b))]):
        r.store_element(parted, r.times(value, r.load_element(twiddles, half)), half)


@v.operation(v.nothing)
def _merge(e: v.Emitter, parted: Any, twiddles: Any, here: Any, there: Any) -> None:
    """The transpose of `_part`, on conjugates. A place that is both k and -k gets both."""
    r = Registers(e, here)
    low, high = (r.times(r.load_element(parted, k), r.load_element(twiddles, k)) for k in (0, 1))
    a, b = r.minus(low, r.over_i(high)), r.conjugate(r.plus(low, r.over_i(high)))
    r.store_element(there, b)
    r.store_element(here, a)
    with e.builder.if_then(e.builder.icmp_unsigned("==", here, there), likely=False):
        r.store_element(here, r.plus(a, b))


@v.operation(v.nothing)
def _turn_out(e: v.Emitter, parted: Any, elements: Any) -> None:
    """From W values of k to the 2 W successive elements of the band's columns."""
    r = Registers(e, parted)
    with loop(e, 0, 2) as (half, _), loop(e, 0, 2) as (part, _):
        source = r.at(r.at(parted, half, 2 * r.lanes), part, r.lanes)
        target = r.at(r.at(elements, half, 2 * r.lanes**2), part, r.lanes)
        sources = [r.at(source, 4 * r.lanes * k) for k in range(r.lanes)]
        r.transpose(sources, [r.at(target, 2 * r.lanes * k) for k in range(r.lanes)])


@v.operation(v.nothing)
def _turn_back(e: v.Emitter, group: Any, places: Any, parted: Any) -> None:
    """The reverse of `_turn_out`, from elements that lie at ``places``."""
    r = Registers(e, parted)
    with loop(e, 0, 2) as (half, _), loop(e, 0, 2) as (part, _):
        source, own = r.at(group, part, r.lanes), r.at(places, half, r.lanes)
        target = r.at(r.at(parted, half, 2 * r.lanes), part, r.lanes)
        sources = [r.at(source, e.builder.load(r.at(own, k))) for k in range(r.lanes)]
        r.transpose(sources, [r.at(target, 4 * r.lanes * k) for k in range(r.lanes)])


@inlined
def _sign(window: Window, place: int) -> int:
    bit = place + window.shift
    return 1 - 2 * int((window.bits[bit >> 4] >> (bit & 15)) & 1)


@inlined
def _load_edges(x: Window, first: int, width: int, height: int, z: Pointer) -> tuple[int, int]:
    """Load the rows of a band that the window does not fill, and return the range of the rest."""
    element = 2 * lane_count(z)
    start, stop = (x.start - first + width - 1) // width, (x.stop - first - element) // width + 1
    for j in range(height):
        if not start <= j < stop:
            place = j * width + first
            _clear(v.advance(z, j * element))
            for i in range(max(place, x.start), min(place + element, x.stop)):
                z[j * element + i - place] = _sign(x, i) * v.item(x.data, i)
    return start, stop


@inlined
def _transform_groups(plan: Pointers, spectrum: Pointer, ahead: int, pace: int) -> None:
    for group in range(plan.n_groups):
        z = v.advance(spectrum, 2 * lane_count(spectrum) * plan.width * group)
        ahead = transform(z, plan.width, plan.row_passes, plan.row_twiddles, ahead, pace)


@inlined
def forward(
    plan: Pointers, x: Window, work: Pointer, spectrum: Pointer, ahead: int, n_ahead: int
) -> None:
    """The spectrum of the signed row. ``n_ahead`` bytes from the address ``ahead`` come next."""
    height, width, lanes, pace = (
        plan.height,
        plan.width,
        lane_count(work),
        n_ahead // plan.n_prefetches + 1,
    )
    element, twiddles, at = 2 * lanes, plan.twiddles, plan.column_places
    parted = v.advance(work, height * element)
    # Lanes past the last k are never read, but subnormal numbers there would be slow.
    for i in range(element):
        _clear(v.advance(parted, i * element))
    for band in range(0, width, element):
        first = min(band, width - element)  # The last band overlaps the one before it.
        start, stop = 0, height
        if x.stop - x.start < height * width:
            start, stop = _load_edges(x, first, width, height, work)
        _load_band(v.advance(x.data, first), width, x.bits, first + x.shift, start, stop, work)
        ahead = transform(work, height, plan.column_passes, plan.column_twiddles, ahead, pace)
        for group in range(plan.n_groups):
            for k in range(group * lanes, min((group + 1) * lanes, height // 2 + 1)):
                here, there = v.advance(work, at[k]), v.advance(work, at[height - k])
                _part(here, there, twiddles, v.advance(parted, (k & (lanes - 1)) * 2 * element))
                twiddles = v.advance(twiddles, 2 * element)
            _turn_out(parted, v.advance(spectrum, (group * width + first) * element))
    _transform_groups(plan, spectrum, ahead, pace)


@inlined
def backward(plan: Pointers, spectrum: Pointer, work: Pointer, x: Window) -> None:
    """x[j] = the signed real part of the sum of spectrum[t] exp(-2πi j t / n). It is destroyed."""
    height, width, lanes = plan.height, plan.width, lane_count(work)
    element, twiddles, at = 2 * lanes, plan.twiddles, plan.column_places
    parted = v.advance(work, height * element)
    _transform_groups(plan, spectrum, v.address(work), 0)
    for band in range(0, width, element):
        first = min(band, width - element)
        for group in range(plan.n_groups):
            z = v.advance(spectrum, group * width * element)
            _turn_back(z, v.advance(plan.row_places, first), parted)
            for k in range(group * lanes, min((group + 1) * lanes, height // 2 + 1)):
                here, there = (
                    v.advance(work, k * element),
                    v.advance(work, (height - k if k else 0) * element),
                )
                _merge(v.advance(parted, (k & (lanes - 1)) * 2 * element), twiddles, here, there)
                twiddles = v.advance(twiddles, 2 * element)
        transform(work, height, plan.column_passes, plan.column_twiddles, v.address(work), 0)
        for j in range(height):
            place, z = j * width + first, v.advance(work, at[j])
            if place <= x.stop - element:
                _store_flipped(z, v.advance(x.data, place), x.bits, place + x.shift)
                continue
            for i in range(place, x.stop):
                x.data[i] = _sign(x, i) * z[i - place]
