"""What a back end is told about a matrix, and the constants that docs/format.md fixes."""

from enum import IntEnum
from typing import NamedTuple, TypeAlias

PHILOX_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
PHILOX_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
ROTATION_ROUND_STRIDE = 1 << 40
"""How far apart the signs of a rotation's rounds lie in their stream."""

# Lowest power first, each rounded to float32 before use.
LOG2_COEFFICIENTS = (2.8853903, 0.9616152, 0.5949932)
QUANTILE_COEFFICIENTS = (
    1.1804736, -0.11343709, -1.1455255, 2.9018877, -4.643687,
    5.0774994, -3.6099532, 1.4926287, -0.2711563,
)  # fmt: skip
TANGENT_COEFFICIENTS = (
    0.7853982, 0.16149007, 0.039863274, 0.009844294, 0.0027805541, 0.00021701302, 0.00040661186,
)  # fmt: skip


class Purpose(IntEnum):
    """The last word of the Philox counter, which keeps the random streams apart."""

    SPARSE_ROWS = 1
    SPARSE_WEIGHTS = 2
    DENSE = 3
    FLIPS = 4
    SAMPLES = 5
    CIRCULANT = 6
    SHIFTS = 7
    SHIFTED_SIGNS = 8
    ROTATION = 9


class Weights(IntEnum):
    """How a random word becomes a float32 weight."""

    ONE = 0
    SIGN = 1
    GAUSSIAN = 2
    ACHLIOPTAS = 3
    CAUCHY = 4


class Sampling(IntEnum):
    """Which rows of a transform a bucket sums."""

    UNIFORM = 0
    STRATIFIED = 1
    CONSECUTIVE = 2


class SparseSpec(NamedTuple):
    """``nnz`` distinct rows a column, with weights ONE, SIGN or GAUSSIAN."""

    seed: int
    n_features: int
    n_components: int
    nnz: int
    weights: Weights
    scale: float


class ShiftedSpec(NamedTuple):
    """``nnz`` segments of outputs, on each of which a block of features lands at a shift."""

    seed: int
    n_features: int
    n_components: int
    nnz: int
    scale: float

    @property
    def block_length(self) -> int:
        return self.n_components // self.nnz

    @property
    def n_long(self) -> int:
        """This many segments, the first ones, are one output longer than a block."""
        return self.n_components % self.nnz


class DenseSpec(NamedTuple):
    """Independent entries."""

    seed: int
    n_components: int
    weights: Weights
    scale: float


class HashSpec(NamedTuple):
    """Buckets that each sum ``bucket_size`` weighted rows out of ``length``."""

    seed: int
    n_features: int
    length: int
    n_buckets: int
    bucket_size: int
    flip_signs: bool
    scale: float
    sampling: Sampling = Sampling.UNIFORM
    weights: Weights = Weights.SIGN
    half_spectrum: bool = False
    """The transform is a real FFT: it stores rows 0 to length // 2 as (real, imaginary) pairs,
    row t beyond them is the conjugate of row length - t, and a bucket gives a pair too."""

    @property
    def n_stored(self) -> int:
        """Real numbers in one stored transform."""
        return 2 * (self.length // 2 + 1) if self.half_spectrum else self.length

    @property
    def n_outputs(self) -> int:
        """Real numbers that the buckets give."""
        return 2 * self.n_buckets if self.half_spectrum else self.n_buckets


class RotationSpec(NamedTuple):
    """The first rows of a rotation. n_features is a Hadamard order times an odd Hartley order."""

    seed: int
    n_features: int
    n_components: int
    scale: float

    @property
    def hadamard_order(self) -> int:
        return self.n_features & -self.n_features

    @property
    def hartley_order(self) -> int:
        return self.n_features // self.hadamard_order


Spec: TypeAlias = SparseSpec | ShiftedSpec | DenseSpec | HashSpec | RotationSpec
