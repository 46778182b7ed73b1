"""Offsets past 2^31 and 2^32 elements, from the last blocks of huge launches."""

import numpy as np
import pytest

import gpusketch as gs

N_ROWS, WIDTH = 2**18 + 2**10, 2**14


@pytest.mark.parametrize(
    ("sketch", "kernel"),
    [(gs.SparseSign(WIDTH, 256, nnz_per_column=1), "sparse_tiled")],
    ids=repr,
)
def test_the_last_row_of_a_huge_input(rig, sketch, kernel):
    row = rig.random.normal(size=(1, WIDTH)).astype(np.float16)
    with rig.last_blocks(only=kernel):
        Y = sketch.apply(rig.far_rows(row, N_ROWS))
    np.testing.assert_allclose(Y[-1:].get(), sketch.apply(row, backend="reference"), atol=1e-3)
