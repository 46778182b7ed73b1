"""Plans for a rotation: "fused" in one launch of rotation.cu, or in "passes" through cuFFT."""

from typing import NamedTuple

from gpusketch.arrays import DType
from gpusketch.backends.specs import RotationSpec

from .device import WARP, Limits, power_of_two, real_bytes, remembered

_LARGEST_GROUP = 63  # Values in a thread's registers, whose signs fit one word.
_MOST_BITS = 5  # Of a strided unit.
_TILE = 4096  # Short rows share a block up to this many values, so an SM holds several blocks.


class Layout(NamedTuple):
    """The flags of rotation.cu, which describes them. ``team`` is the threads of a block."""

    order: int
    low_bits: int
    middle_bits: int
    top_bits: int
    group_pitch: int
    slab_pitch: int
    team: int
    is_alone: bool


class Plan(NamedTuple):
    layout: Layout
    flags: tuple[str, ...]
    rows_per_block: int
    shared_bytes: int


def path(spec: RotationSpec, dtype: DType, limits: Limits) -> str:
    return "fused" if fused(spec, dtype, limits) else "passes"


@remembered
def fused(spec: RotationSpec, dtype: DType, limits: Limits) -> Plan | None:
    """The launch for rows that fit on chip, and None for the others."""
    n, order = spec.n_features, spec.hartley_order
    if not (bits := _split_bits(order, spec.hadamard_order.bit_length() - 1)):
        return None
    low, middle, top = bits
    group, n_groups = order << low, 1 << (middle or top)
    # Threads read their groups in quads, which needs an odd number of quads from one to the next.
    group_pitch = group + 4 * (low > 2)
    # A warp that runs off one slab goes on with the next bank in the following slab.
    slab_pitch = n_groups * group_pitch + (group - n_groups * group_pitch) % WARP
    rows = power_of_two(_TILE // n + 1) // 2 or 1
    n_bytes = rows * n // (group * n_groups) * slab_pitch * real_bytes(dtype)
    if n_bytes > limits.shared_bytes:
        return None
    most = 512 if order < 16 and dtype.itemsize < 8 else 256  # Larger groups need more registers.
    team = power_of_two(rows * n >> _MOST_BITS, 128, most)
    is_alone = rows == 1 and 2 * n_bytes > limits.shared_bytes
    layout = Layout(order, low, middle, top, group_pitch, slab_pitch, team, is_alone)
    flags = tuple(f"{name.upper()}={value:d}" for name, value in layout._asdict().items())
    return Plan(layout, flags, rows, n_bytes)


def _split_bits(order: int, total: int) -> tuple[int, int, int] | None:
    """The low, middle and top Hadamard stages. The middle ones cost three more passes."""
    most_low = (_LARGEST_GROUP // order).bit_length() - 1
    if most_low < 0 or total > most_low + 2 * _MOST_BITS:
        return None
    # A group of 16 or more fills the sectors that the top units read.
    least_low = min(most_low, max(2, (15 // order).bit_length()))
    if total <= most_low + _MOST_BITS:
        low = max(min(least_low, total), total - _MOST_BITS)
        return low, 0, total - low
    # Now a group is kept near 32 values, so that registers allow two blocks of long rows.
    low = 5 if order == 1 else max(min(2 if order < 11 else 1, most_low), total - 2 * _MOST_BITS)
    middle = max(3 + (low == 1), total - low - _MOST_BITS)
    return low, middle, total - low - middle
