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


@pytest.mark.parametrize(
    ("n", "n_rows", "nnz", "name"),
    [
        (2**24, 31, 8, "batched"),
        (2**24, 32, 8, "tiled"),
        (2**30, 31, 8, "batched"),
        (2**30, 32, 8, "tiled"),
        (2**30, 500, 1, "streaming"),
    ],
)
def test_many_wide_rows_walk_lists(n, n_rows, nnz, name):
    spec = gs.SparseSign(n, 1024, nnz_per_column=nnz)._spec
    assert plans.path(spec, n_rows, n, "float32") == name


@pytest.mark.parametrize(("m", "nnz"), [(1, 1), (33, 8), (1024, 1), (1100, 8), (9000, 2)])
def test_the_size_of_lists_is_known_before_they_are_packed(rig, m, nnz):
    """Too low an estimate would let lists outgrow the cache, and be packed on every call."""
    tiled, device = rig.module("plans.tiled"), rig.module("launch").limits()
    layout = tiled.layout_for(m, device)
    spec = gs.SparseSign(12 * layout.tile_width, m, nnz_per_column=nnz)._spec
    packed = rig.module("lists").lists_for(spec, layout, 0, spec.n_features)
    assert 1 / 3 < packed.entries.nbytes / tiled.list_bytes(spec, layout) < 1.25
