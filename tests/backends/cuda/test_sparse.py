"""Every sparse kernel, and every way of reaching it, against the reference."""

import numpy as np
import pytest

from gpusketch.backends import reference
from gpusketch.backends.specs import SparseSpec, Weights

ONE, SIGN, GAUSSIAN = Weights.ONE, Weights.SIGN, Weights.GAUSSIAN
FAR = 2**39 + 5


def spec_for(n, m, nnz, weights=SIGN):
    return SparseSpec(2**63 + 11, n, m, nnz, weights, 0.37)


def check_apply(rig, spec, X, kernels, offset=0):
    shape = len(X), spec.n_components
    rig.check("sparse_apply", spec, X, offset, shape=shape, dtype=X.dtype, kernels=kernels)


def check_csr(rig, spec, X, kernels, offset=0):
    shape, dtype = (X.shape[0], spec.n_components), X.data.dtype
    rig.check("sparse_apply_csr", spec, X, offset, shape=shape, dtype=dtype, kernels=kernels)


def check_adjoint(rig, spec, Y, kernels):
    shape = len(Y), spec.n_features
    rig.check("sparse_adjoint", spec, Y, shape=shape, dtype=Y.dtype, kernels=kernels)


@pytest.mark.parametrize(
    ("n_rows", "n", "m", "nnz", "weights", "dtype", "view"),
    [
        (4, 1, 1, 1, SIGN, "f", {}),
        (17, 64, 10, 3, ONE, "f", {"gap": 4}),
        (33, 1028, 600, 8, SIGN, "f", {}),
        (5, 257, 33, 8, GAUSSIAN, "f", {}),
        (9, 520, 129, 4, GAUSSIAN, "d", {}),
        (9, 300, 20, 20, SIGN, "d", {"shift": 1}),
        (18, 260, 64, 2, SIGN, "e", {}),
        (5, 260, 64, 2, SIGN, "E", {}),
        (4, 260, 64, 2, GAUSSIAN, "e", {"gap": 1}),
        (6, 200, 2049, 2, SIGN, "f", {"shift": 2}),
        (1, 100, 40, 17, SIGN, "f", {}),
    ],
)
def test_tiled(rig, n_rows, n, m, nnz, weights, dtype, view):
    X = rig.rows(n_rows, n, dtype, **view)
    check_apply(rig, spec_for(n, m, nnz, weights), X, "sparse_tiled( add_parts)?")


@pytest.mark.parametrize(("weights", "dtype"), [(SIGN, "f"), (GAUSSIAN, "d")])
def test_one_block_walks_many_tiles(rig, monkeypatch, weights, dtype):
    monkeypatch.setattr(rig.module("plans.device"), "_PARTS_BYTES", 0)
    X = rig.rows(19, 900, dtype)
    check_apply(rig, spec_for(2000, 100, 4, weights), X, "sparse_tiled", offset=77)


@pytest.mark.parametrize(("n_rows", "kernels"), [(31, "sparse_stream"), (32, "sparse_tiled")])
def test_lists_too_large_to_keep_are_packed_in_batches(rig, monkeypatch, n_rows, kernels):
    monkeypatch.setattr(rig.module("plans.sparse"), "_MOST_KEPT_ENTRIES", 128)
    check_apply(rig, spec_for(FAR + 150, 9, 2), rig.rows(n_rows, 150), kernels, FAR)


def test_rows_in_reverse_or_repeated(rig):
    X, spec = rig.rows(6, 40), spec_for(40, 9, 2)
    check_apply(rig, spec, X[::-1], "sparse_tiled")
    check_apply(rig, spec, rig.cupy.broadcast_to(X[0], X.shape), "sparse_tiled")


@pytest.mark.parametrize(
    ("n_rows", "width", "offset", "m", "nnz", "weights", "dtype"),
    [
        (1, 1, 0, 1, 1, ONE, "f"),
        (1, 20000, 4096, 8192, 1, SIGN, "f"),
        (2, 1001, FAR, 7, 1, GAUSSIAN, "d"),
        (3, 1000, 8, 300, 1, SIGN, "e"),
        (5, 700, FAR, 50, 8, SIGN, "f"),
        (2, 100, 3, 16, 16, GAUSSIAN, "f"),
        (2, 300, 0, 20000, 5, ONE, "f"),
        (1, 300, 1, 40, 1, SIGN, "E"),
        (1, 300, 0, 40, 3, GAUSSIAN, "d"),
    ],
)
def test_streaming(rig, n_rows, width, offset, m, nnz, weights, dtype):
    spec, X = spec_for(offset + width, m, nnz, weights), rig.rows(n_rows, width, dtype)
    check_apply(rig, spec, X, "sparse_stream( add_parts)?", offset)


@pytest.mark.parametrize("nnz", [1, 3])
@pytest.mark.parametrize(
    "exponents",
    [
        lambda random, n: random.uniform(-100, 100, n),
        lambda random, n: np.linspace(-110, 110, n),
        lambda random, n: np.linspace(110, -110, n),
        lambda random, n: np.where(random.random(n) < 0.002, 70, 0),
        lambda random, n: np.full(n, -110),
    ],
    ids=["wild", "rising", "falling", "spikes", "tiny"],
)
def test_streaming_keeps_small_outputs_beside_huge_ones(rig, exponents, nnz):
    n, m = 3000, 4000
    x = rig.random.uniform(1, 2, (1, n)) * 2.0 ** exponents(rig.random, n)
    spec, X = spec_for(n, m, nnz, ONE), x.astype(np.float32)
    expected, out = np.empty((1, m)), rig.cupy.empty((1, m), np.float32)
    reference.sparse_apply(spec, X, 0, expected)
    rig.backend.sparse_apply(spec, rig.cupy.asarray(X), 0, out)
    np.testing.assert_allclose(out.get(), expected, rtol=5e-7)


@pytest.mark.parametrize(
    ("offset", "m", "nnz", "dtype"),
    [(0, 70000, 3, "f"), (FAR, 66000, 24, "d"), (FAR, 2**17, 1, "e")],
)
def test_sorted_in_batches(rig, monkeypatch, offset, m, nnz, dtype):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 100 * nnz)
    spec = spec_for(offset + 250, m, nnz, GAUSSIAN)
    check_apply(rig, spec, rig.rows(5, 250, dtype, gap=3), "add_runs", offset)


@pytest.mark.parametrize(
    ("counts", "m", "nnz", "weights", "dtype", "index", "kernels"),
    [
        ([0, 1, 8, 9, 0, 30] * 3, 256, 8, SIGN, "f", "i4", "sparse_csr"),
        ([0, 0], 5, 2, SIGN, "f", "i4", "sparse_csr"),
        ([20, 3, 0], 3, 1, GAUSSIAN, "d", "i8", "sparse_csr"),
        ([40, 17], 16, 13, ONE, "f", "i8", "sparse_csr"),
        ([40, 70, 1], 2000, 4, SIGN, "f", "i4", "sparse_csr"),
        ([12, 0, 25], 3000, 8, SIGN, "f", "i4", "sparse_csr"),
        ([600, 2, 990], 40, 3, SIGN, "f", "i4", "sparse_csr add_parts"),
        ([3] * 9 + [2100, 0], 40, 3, SIGN, "f", "i4", "sparse_csr sparse_csr add_parts"),
        ([0, 5, 0, 0, 23, 2, 0], 50, 40, GAUSSIAN, "f", "i4", "sparse_csr_stored"),
        ([3, 12], 17, 17, SIGN, "d", "i8", "sparse_csr_stored"),
    ],
)
def test_csr(rig, monkeypatch, counts, m, nnz, weights, dtype, index, kernels):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 10 * nnz)
    width = 30 if index == "i4" else 2**38
    X = rig.csr(counts, width, dtype, index)
    check_csr(rig, spec_for(FAR + width, m, nnz, weights), X, kernels, FAR)


@pytest.mark.parametrize(
    ("n_rows", "n", "m", "nnz", "weights", "dtype", "kernels"),
    [
        (17, 1030, 50, 8, SIGN, "f", "sparse_adjoint_tiled"),
        (9, 70, 1024, 11, GAUSSIAN, "d", "sparse_adjoint_tiled"),
        (4, 33, 3, 1, GAUSSIAN, "e", "sparse_adjoint_tiled"),
        (1, 300, 20, 1, SIGN, "f", "sparse_adjoint_direct"),
        (6, 40, 5000, 16, ONE, "d", "sparse_adjoint_direct"),
        (5, 130, 70, 33, GAUSSIAN, "f", "add_runs"),
    ],
)
def test_adjoint(rig, monkeypatch, n_rows, n, m, nnz, weights, dtype, kernels):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 50 * nnz)
    check_adjoint(rig, spec_for(n, m, nnz, weights), rig.rows(n_rows, m, dtype, gap=1), kernels)


def test_sorted_runs_that_lanes_share(rig, monkeypatch):
    monkeypatch.setattr(rig.module("plans.sparse"), "_LONGEST_PACKED_COLUMN", 20)
    check_apply(rig, spec_for(250, 30, 24), rig.rows(5, 250), "add_runs")


def test_the_least_shared_memory(small_rig):
    rig = small_rig
    check_apply(rig, spec_for(2100, 1024, 8), rig.rows(5, 2100), "sparse_tiled add_parts")
    check_apply(rig, spec_for(600, 15000, 2), rig.rows(1, 600), "sparse_stream")
    check_apply(rig, spec_for(600, 16000, 2), rig.rows(1, 600), "add_runs")
    check_csr(rig, spec_for(99, 600, 16), rig.csr([5, 20], 99), "sparse_csr")
    check_adjoint(rig, spec_for(40, 1024, 8), rig.rows(4, 1024), "sparse_adjoint_tiled")
    check_adjoint(rig, spec_for(40, 1025, 8), rig.rows(4, 1025), "sparse_adjoint_direct")


@pytest.mark.parametrize(("n_rows", "weights"), [(20, SIGN), (20, GAUSSIAN), (3, SIGN)])
def test_nan_and_infinity_reach_only_their_own_outputs(rig, n_rows, weights):
    spec, X = spec_for(300, 40, 3, weights), rig.rows(n_rows, 300)
    X[0, 0], X[2, 299] = np.nan, np.inf
    out = rig.cupy.empty((n_rows, 40), np.float32)
    rig.backend.sparse_apply(spec, X, 0, out)
    assert (~np.isfinite(out.get())).sum(axis=1).tolist() == [3, 0, 3] + [0] * (n_rows - 3)
