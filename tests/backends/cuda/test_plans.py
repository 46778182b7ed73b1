"""The choice of a kernel needs no GPU, and is the one that is launched."""

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends.cuda import plans


@pytest.mark.parametrize(
    ("sketch", "n_rows", "operation", "name", "kernel"),
    [
        (gs.SparseSign(70, 12), 5, "apply", "tiled", "sparse_tiled"),
        (gs.SparseSign(70, 12), 1, "apply", "streaming", "sparse_stream"),
        (gs.SparseSign(70, 70_000), 1, "apply", "sorted", "add_runs"),
        (gs.SparseSign(70, 12), 1, "adjoint", "direct", "sparse_adjoint_direct"),
        (gs.HashedHadamard(70, 12), 1, "apply", "fused", "hadamard_apply"),
        (gs.HashedHadamard(4, 100), 1, "adjoint", "in-memory", "fwht"),
    ],
)
def test_the_named_plan_is_launched(simulator, cupy, sketch, n_rows, operation, name, kernel):
    width = sketch.shape[operation == "apply"]
    assert plans.path(sketch._spec, n_rows, width, "float32", operation) == name
    getattr(sketch, operation)(cupy.ones((n_rows, width), np.float32))
    assert kernel in simulator.launches
