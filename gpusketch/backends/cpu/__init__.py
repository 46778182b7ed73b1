"""Internal: Numba kernels with explicit vectors, run on a thread pool of our own."""

import numpy as xp

from ..reference.arrays import STAGE_BYTES, cached, csr_to_rows, for_each, reads_directly, stage
from ..reference.dense import csr_accumulate, dense_columns
from ..reference.fourier import TRANSFORM_BYTES, irfft, rfft
from ..reference.hadamard import fwht, hadamard_adjoint, hadamard_apply
from ..reference.hashing import flip_and_pad, hash_rows, hash_samples, random_signs, spread_rows
from ..reference.sparse import sparse_adjoint, sparse_apply, sparse_apply_csr, sparse_entries
