"""Internal: Numba kernels with explicit vectors, run on a thread pool of our own."""

import numpy as xp

from gpusketch.backends.conveyor import Conveyor

from .arrays import STAGE_BYTES, cached, csr_to_rows, for_each, reads_directly, stage, store
from .dense import csr_accumulate, dense_columns, half_product, multiplies_halves
from .fourier import (
    LONGEST_MULTIPLIED,
    TRANSFORM_BYTES,
    fft_rows,
    irfft,
    rfft,
    spectral_adjoint,
    spectral_apply,
)
from .hadamard import (
    fwht,
    hadamard_adjoint,
    hadamard_apply,
    hadamard_apply_parts,
    hadamard_reads_by_columns,
)
from .hashing import flip_and_pad, hash_rows, hash_samples, random_signs, spread_rows
from .rotation import rotation_adjoint, rotation_apply
from .shifted import (
    shifted_adjoint,
    shifted_apply,
    shifted_apply_csr,
    shifted_apply_parts,
    shifted_apply_tall_csr,
    shifted_entries,
    shifted_reads_by_columns,
)
from .sparse import (
    sparse_adjoint,
    sparse_apply,
    sparse_apply_csr,
    sparse_apply_tall_csr,
    sparse_entries,
    sparse_reads_by_columns,
)
