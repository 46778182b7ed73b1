"""The Hadamard kernels against the reference."""

import ml_dtypes
import numpy as np
import pytest

import gpusketch as gs
from bench import model
from gpusketch.backends import reference
from gpusketch.backends.specs import HashSpec, Sampling, Weights

FAST_JL = {"sampling": Sampling.STRATIFIED, "weights": Weights.GAUSSIAN}


def spec_for(n, m, bucket_size, **changes):
    length = 1 << (n - 1).bit_length()
    return HashSpec(2**63 + 11, n, length, m, bucket_size, True, 0.37)._replace(**changes)


def check_apply(rig, spec, X, kernels, offset=0):
    shape = len(X), spec.n_buckets
    rig.check("hadamard_apply", spec, X, offset, shape=shape, dtype=X.dtype, kernels=kernels)


def check_adjoint(rig, spec, Y, kernels):
    shape = len(Y), spec.n_features
    rig.check("hadamard_adjoint", spec, Y, shape=shape, dtype=Y.dtype, kernels=kernels)


@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("log_n", range(16))
def test_fwht_of_every_length(rig, log_n, dtype):
    X = rig.rows(3 if log_n < 14 else 1, 1 << log_n, dtype)
    rig.check("fwht", X, 0.5, shape=X.shape, dtype=dtype, kernels="fwht")


@pytest.mark.parametrize(
    ("dtype", "view", "shift"),
    [("e", {}, 0), ("e", {"shift": 2}, 0), ("f", {"gap": 3}, 1), ("d", {"gap": 4}, 1)],
)
def test_fwht_of_views(rig, dtype, view, shift):
    X = rig.rows(70, 256, dtype, **view)
    rig.check("fwht", X, 1.0, shape=X.shape, dtype=dtype, shift=shift)


def test_fwht_in_place_in_three_passes(rig, monkeypatch):
    monkeypatch.setattr(rig.module("plans.hadamard"), "_LOG_NARROWEST_WINDOW", 11)
    X = rig.rows(2, 1 << 16, "d")
    expected = X.get()
    reference.fwht(expected, 1 / 256, expected)
    rig.backend.fwht(X, 1 / 256, X)
    np.testing.assert_allclose(X.get(), expected, atol=1e-13)


@pytest.mark.parametrize("dtype", "fd")
def test_fwht_down_the_narrowest_window(rig, dtype):
    """The last pass of the longest two-pass transform, on a slice of its columns."""
    hadamard = rig.module("hadamard")
    tiling = rig.module("plans.hadamard").tiling_for(32, np.dtype(dtype))
    X = rig.rows(1 << (tiling.log_tile - 5), 64, dtype)
    expected = np.empty(X.shape[::-1])
    reference.fwht(X.get().T, 1.0, expected)
    hadamard._fwht_pass(X, tiling, (1 << tiling.log_tile) - 32, 1.0, X)
    np.testing.assert_allclose(X.get(), expected.T, atol=1e-4)


SHAPES = [
    (3, 1, 2, 3, "f", {}),
    (5, 2, 1, 1, "d", {}),
    (70, 13, 40, 1, "f", {}),
    (19, 1000, 33, 8, "f", {}),
    (3, 100, 5, 9, "e", FAST_JL),
    (2, 8000, 6, 75, "f", FAST_JL),
    (3, 4097, 100, 2, "f", {"flip_signs": False}),
    (1, 16384, 2100, 4, "e", {}),
    (2, 20001, 70, 3, "d", FAST_JL),
    (1, 40000, 600, 2, "f", {}),
]


@pytest.mark.parametrize(("n_rows", "n", "m", "bucket_size", "dtype", "changes"), SHAPES)
def test_fused(rig, n_rows, n, m, bucket_size, dtype, changes):
    spec = spec_for(n, m, bucket_size, **changes)
    check_apply(rig, spec, rig.rows(n_rows, n, dtype), "hadamard_apply( add_parts)?")


@pytest.mark.parametrize(("n_rows", "n", "m", "bucket_size", "dtype", "changes"), SHAPES)
def test_adjoint(rig, n_rows, n, m, bucket_size, dtype, changes):
    spec = spec_for(n, m, bucket_size, **changes)
    check_adjoint(rig, spec, rig.rows(n_rows, m, dtype, gap=1), "hadamard_adjoint")


@pytest.mark.parametrize(
    ("n", "offset", "width"),
    [(500, 37, 101), (500, 100, 200), (2**40 - 1, 2**40 - 20000, 19996), (2**33, 3 * 2**30 - 3, 7)],
)
def test_offsets_with_one_block_for_all_chunks(rig, monkeypatch, n, offset, width):
    monkeypatch.setattr(rig.module("plans.device"), "_PARTS_BYTES", 0)
    check_apply(rig, spec_for(n, 20, 4), rig.rows(2, width, gap=4), "hadamard_apply", offset)


@pytest.mark.parametrize(("n", "offset", "width"), [(200, 0, 200), (2**40 - 1, 2**39 + 3, 1100)])
def test_many_samples_go_through_memory(rig, monkeypatch, n, offset, width):
    hadamard = rig.module("hadamard")
    monkeypatch.setattr(rig.module("plans.hadamard"), "_MOST_SAMPLES_PER_ELEMENT", 0)
    monkeypatch.setattr(hadamard, "STAGE_BYTES", 2048)
    check_apply(rig, spec_for(n, 9, 20, **FAST_JL), rig.rows(3, width), "hash_real", offset)


def test_adjoint_of_many_samples_goes_through_memory(rig, monkeypatch):
    monkeypatch.setattr(rig.module("hadamard"), "STAGE_BYTES", 256)
    check_adjoint(rig, spec_for(30, 100, 8), rig.rows(3, 100), "add_runs fwht flip_and_pad")


def test_the_least_shared_memory(small_rig):
    rig, spec = small_rig, spec_for(16384, 50, 8)
    check_apply(rig, spec, rig.rows(1, 16384), "hadamard_apply")
    check_adjoint(rig, spec, rig.rows(1, 50), "hadamard_adjoint")
    rig.check("fwht", rig.rows(1, 16384), 1.0, shape=(1, 16384), dtype="f")


def test_nan_stays_in_its_row_of_a_shared_tile(rig):
    spec, X = spec_for(60, 60, 2), rig.rows(5, 60)
    X[1, 59], X[3, 0] = np.nan, np.inf
    Y, back = rig.cupy.empty_like(X), rig.cupy.empty_like(X)
    rig.backend.hadamard_apply(spec, X, 0, Y)
    rig.backend.hadamard_adjoint(spec, Y, back)
    assert np.isfinite(back.get()).sum(axis=1).tolist() == [60, 0, 60, 0, 60]


def pretend(rig, monkeypatch, **changes):
    limits = rig.module("launch").limits()._replace(**changes)
    monkeypatch.setattr(rig.module("hadamard"), "limits", lambda: limits)


@pytest.mark.parametrize(
    ("n_rows", "n", "m", "dtype", "view", "plan"),
    [
        (150, 500, 30, "E", {}, "fused"),
        (1, 70_000, 9, "f", {"shift": 1}, "fused"),
        (3, 70_000, 1100, "f", {}, "fused-wide"),
        (1, 40_001, 1100, "e", {}, "fused-wide"),
        (1, 20_000, 600, "d", {}, "fused-wide"),
    ],
)
def test_blocks_take_several_tasks(rig, monkeypatch, n_rows, n, m, dtype, view, plan):
    pretend(rig, monkeypatch, multiprocessors=2)
    spec, X = spec_for(n, m, 8), rig.rows(n_rows, n, dtype, **view)
    assert not rig.machine or rig.path(spec, X) == plan
    check_apply(rig, spec, X, "hadamard_apply( add_parts)?")


@pytest.mark.parametrize(
    ("n", "offset", "width", "n_columns", "m", "dtype", "changes"),
    [
        (3, 0, 3, 8, 5, "f", {}),
        (300, 0, 300, 76, 33, "e", FAST_JL),
        (1500, 0, 1500, 12, 10, "d", {}),
        (9000, 0, 9000, 20, 300, "f", {}),
        (2**40 - 1, 2**39 - 2501, 5003, 8, 12, "f", {}),
    ],
)
def test_a_tall_matrix_is_read_as_it_lies(
    rig, monkeypatch, n, offset, width, n_columns, m, dtype, changes
):
    pretend(rig, monkeypatch, multiprocessors=2)
    spec, X = spec_for(n, m, 4, **changes), rig.rows(width, n_columns, dtype, gap=4).T
    assert rig.backend.hadamard_reads_by_columns(spec, X)
    check_apply(rig, spec, X, "hadamard_apply( add_parts)?", offset)


@pytest.mark.parametrize(
    ("n_columns", "m", "shift"), [(4, 9, 0), (9, 9, 0), (8, 9, 1), (8, 5000, 0)]
)
def test_other_tall_matrices_are_left_to_a_copy(rig, n_columns, m, shift):
    X = rig.rows(5000, n_columns, shift=shift).T
    assert not rig.backend.hadamard_reads_by_columns(spec_for(5000, m, 8), X)


@pytest.mark.parametrize(
    ("n_rows", "n", "dtype"), [(300, 256, "E"), (3, 2, "e"), (1, 2**15, "e"), (3, 2**16, "E")]
)
def test_fwht_of_half_floats_in_place_is_rounded_once(rig, monkeypatch, n_rows, n, dtype):
    pretend(rig, monkeypatch, multiprocessors=3)
    monkeypatch.setattr(rig.module("hadamard"), "STAGE_BYTES", 8 << 16)
    X, expected = rig.rows(n_rows, n, dtype), np.empty((n_rows, n))
    reference.fwht(X.get(), n**-0.5, expected)
    rig.backend.fwht(X, n**-0.5, X)
    half_step = float(ml_dtypes.finfo(X.dtype).eps) / 2
    np.testing.assert_allclose(X.get().astype(float), expected, half_step, 3e-6)


def test_fwht_takes_a_wide_tile_only_for_aligned_rows(simulator, rig):
    for shift, kernels in (0, ["fwht"]), (1, ["fwht", "fwht"]):
        X, before = rig.rows(1, 2**15, shift=shift), len(simulator.launches)
        rig.check("fwht", X, 1.0, shape=X.shape, dtype="f")
        assert simulator.launches[before:] == kernels


def test_rows_past_2_to_the_32(rig):
    """Three rows, each with a tile of its own, that lie over 2^31 elements apart."""
    n, step = 2**14, 2**17 + 1
    X = rig.cupy.zeros((2 * step + 1, n), np.float16)[::step]
    for row, values in zip(X, rig.rows(3, n, "e"), strict=True):
        row[...] = values
    check_apply(rig, spec_for(n, 9, 2), X, "hadamard_apply")
    rig.check("fwht", X, 1.0, shape=X.shape, dtype="f")
    check_apply(rig, spec_for(3, 2, 2), X[:, :8].T, "hadamard_apply")
    check_adjoint(rig, spec_for(n, 9, 2), X[:, :9], "hadamard_adjoint")


@pytest.mark.parametrize("operation", ["apply", "adjoint"])
@pytest.mark.parametrize(("n", "m"), [(300, 20), (40_000, 1100), (300, 70_000)])
def test_a_warm_call_builds_nothing_and_never_waits(simulator, rig, operation, n, m):
    run = getattr(gs.HashedHadamard(n, m), operation)
    X = rig.rows(1, n if operation == "apply" else m)
    with simulator.profile(blocks=0, only="^(?!hash_samples)"):
        run(X)
        waits, before = simulator.waits, len(simulator.launches)
        run(X)
    assert simulator.waits == waits
    assert "hash_samples" not in simulator.launches[before:]


@pytest.mark.parametrize(
    ("name", "changes", "gpu", "limit"),
    [
        ("showcase", {"rows": 1024}, "rtx4090", 1.25),
        ("bfloat16", {"rows": 1080}, "a100", 2.2),
        ("vectors-768", {"rows": 2**14}, "a100", 1.55),
        ("gradients", {"features": 2**22}, "a100", 1.8),
        ("large-m", {"rows": 432}, "a100", 2.5),
        ("tall", {"rows": 432, "features": 2**16}, "a100", 3),
    ],
)
def test_modelled_targets(simulator, cupy, name, changes, gpu, limit):
    """With a part of each workload, which is quicker to simulate and has more overhead."""
    workload = model.SHAPES[name]._replace(method="hashed-hadamard", **changes)
    assert 1 <= model.count(workload, cupy, gpu=model.GPUS[gpu]).times_floor <= limit
