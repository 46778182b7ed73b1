"""Every sparse kernel, and every way of reaching it, against the reference."""

import numpy as np
import pytest

from gpusketch.backends import reference
from gpusketch.backends.specs import SparseSpec, Weights

ONE, SIGN, GAUSSIAN = Weights.ONE, Weights.SIGN, Weights.GAUSSIAN
FAR = 2**39 + 5
TILED, BATCHED = "sparse_tiled( join_rests)?", "sparse_batched( add_parts)?"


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
        (17, 600, 1100, 3, SIGN, "f", {}),
        (5, 2100, 9000, 2, GAUSSIAN, "f", {}),
        (4, 70, 2, 2, SIGN, "f", {}),
    ],
)
def test_tiled(rig, n_rows, n, m, nnz, weights, dtype, view):
    X = rig.rows(n_rows, n, dtype, **view)
    check_apply(rig, spec_for(n, m, nnz, weights), X, TILED)


@pytest.mark.parametrize(
    ("multiprocessors", "n_rows", "width", "m", "weights", "dtype", "kernels"),
    [
        (1, 19, 900, 1000, SIGN, "f", "sparse_tiled"),  # One block walks every band.
        (2, 33, 7700, 600, SIGN, "f", "join_rests"),  # Blocks cross the ends of bands.
        (1, 10, 3000, 100, GAUSSIAN, "d", "join_rests"),  # Several blocks share a band.
        (108, 4, 5000, 7, SIGN, "f", "join_rests"),  # So many that lanes share the joining.
    ],
)
def test_blocks_share_the_tiles(
    rig, monkeypatch, multiprocessors, n_rows, width, m, weights, dtype, kernels
):
    limits = rig.module("launch").limits()._replace(multiprocessors=multiprocessors)
    monkeypatch.setattr(rig.module("sparse"), "limits", lambda: limits)
    X = rig.rows(n_rows, width, dtype)
    check_apply(rig, spec_for(8000, m, 2, weights), X, kernels, offset=77)


def test_lists_too_long_to_keep_come_in_short_segments(rig, monkeypatch):
    monkeypatch.setattr(rig.module("plans.sparse"), "_FEWEST_ROWS_FOR_LARGE_LISTS", 4)
    check_apply(rig, spec_for(FAR + 700, 40, 2), rig.rows(5, 700), TILED, FAR)


def test_long_lists_are_packed_in_batches(rig, monkeypatch):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 128)
    check_apply(rig, spec_for(200, 9, 2), rig.rows(5, 150), "sparse_tiled", 50)


@pytest.mark.parametrize(
    ("n_rows", "width", "m", "nnz", "weights", "dtype"),
    [
        (5, 700, 50, 8, SIGN, "f"),
        (3, 150, 1, 1, ONE, "E"),
        (3, 1100, 8192, 5, SIGN, "f"),
        (3, 100, 20_000, 8, GAUSSIAN, "d"),
        (4, 130, 40, 19, GAUSSIAN, "f"),
    ],
)
def test_batched_where_lists_are_too_large_to_keep(
    rig, monkeypatch, n_rows, width, m, nnz, weights, dtype
):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 100 * nnz)
    X = rig.rows(n_rows, width, dtype, gap=1) if nnz > 1 else rig.rows(width, n_rows, dtype).T
    check_apply(rig, spec_for(FAR + width, m, nnz, weights), X, BATCHED, FAR)


@pytest.mark.parametrize(
    ("n", "k", "m", "dtype", "view", "kernels"),
    [
        (600, 20, 1100, "f", {}, TILED),
        (100, 19, 40, "f", {"shift": 1}, TILED),
        (100, 12, 40, "d", {"gap": 4}, TILED),
        (100, 8, 2100, "E", {}, TILED),
        (FAR, 6, 40, "f", {"gap": 1}, BATCHED),
    ],
)
def test_tall_matrices_are_read_as_they_lie(rig, n, k, m, dtype, view, kernels):
    spec, A = spec_for(n, m, 3), rig.rows(min(n, 600), k, dtype, **view)
    assert rig.backend.sparse_reads_by_columns(spec, A.T)
    check_apply(rig, spec, A.T, kernels)


@pytest.mark.parametrize(
    ("counts", "k", "m", "nnz", "weights", "dtype", "index"),
    [
        ([0, 1, 40, 3, 0, 2] * 30, 7, 5, 2, SIGN, "f", "i4"),
        ([5, 0, 70] * 4, 3000, 50, 20, GAUSSIAN, "d", "i8"),
        ([0, 0], 3, 4, 1, ONE, "f", "i4"),
    ],
)
def test_tall_csr(rig, monkeypatch, counts, k, m, nnz, weights, dtype, index):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 200)
    spec, A = spec_for(FAR + len(counts), m, nnz, weights), rig.csr(counts, k, dtype, index)
    rows, expected = np.empty(A.shape, dtype), np.empty((k, m), dtype)
    reference.csr_to_rows(rig.to_host(A), rows)
    reference.sparse_apply(spec, rows.T, FAR, expected)
    out = rig.rows(m, k, dtype)
    rig.module("sparse").sparse_apply_tall_csr(spec, A, FAR, out)
    np.testing.assert_allclose(out.get(), expected.T, atol=200 * np.finfo(dtype).eps)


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
        (2, 700, FAR, 50, 8, SIGN, "f"),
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
        ([3] * 9 + [2100, 0], 40, 3, SIGN, "f", "i4", "cut_tails sparse_csr .* add_tails"),
        ([0, 5, 0, 0, 23, 2, 0], 50, 40, GAUSSIAN, "f", "i4", "sparse_csr_stored"),
        ([2500, 1, 0, 4200] + [0] * 30, 8, 2, SIGN, "d", "i8", "add_tails"),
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
    monkeypatch.setattr(rig.module("plans.sparse"), "_MOST_OUTPUTS", 20)
    check_apply(rig, spec_for(250, 30, 24), rig.rows(5, 250), "add_runs")


def test_the_least_shared_memory(small_rig):
    rig = small_rig
    check_apply(rig, spec_for(2100, 1024, 8), rig.rows(5, 2100), TILED)
    check_apply(rig, spec_for(600, 15000, 2), rig.rows(1, 600), "sparse_stream")
    check_apply(rig, spec_for(600, 16000, 2), rig.rows(1, 600), TILED)
    check_apply(rig, spec_for(FAR, 16000, 2), rig.rows(1, 600), BATCHED)
    check_csr(rig, spec_for(99, 600, 16), rig.csr([5, 20], 99), "sparse_csr")
    check_adjoint(rig, spec_for(40, 1024, 8), rig.rows(4, 1024), "sparse_adjoint_tiled")
    check_adjoint(rig, spec_for(40, 1025, 8), rig.rows(4, 1025), "sparse_adjoint_direct")


@pytest.mark.parametrize(
    ("n_rows", "n", "weights", "path"),
    [
        (20, 300, SIGN, "tiled"),
        (20, 300, GAUSSIAN, "tiled"),
        (3, 300, SIGN, "batched"),
        (3, FAR, SIGN, "streaming"),
    ],
)
def test_nan_and_infinity_reach_only_their_own_outputs(rig, monkeypatch, n_rows, n, weights, path):
    if path == "streaming":
        monkeypatch.setattr(rig.module("plans.sparse"), "_FEWEST_BATCHED_ROWS", 4)
    spec, X = spec_for(n, 40, 3, weights), rig.rows(n_rows, 300)
    assert rig.path(spec, X) == path
    X[0, 0], X[2, 299] = np.nan, np.inf
    out = rig.cupy.empty((n_rows, 40), np.float32)
    rig.backend.sparse_apply(spec, X, 0, out)
    assert (~np.isfinite(out.get())).sum(axis=1).tolist() == [3, 0, 3] + [0] * (n_rows - 3)
