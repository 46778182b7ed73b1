"""Internal: the kernels of kernels/*.cu, on the current device and stream, through CuPy."""

try:
    import cupy as xp
except ImportError:
    pass  # `plans` serves without CuPy, and `get_backend` says what is missing.
else:
    from .arrays import STAGE_BYTES, cached, csr_to_rows, for_each, reads_directly, stage, store
    from .conveyor import Conveyor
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
