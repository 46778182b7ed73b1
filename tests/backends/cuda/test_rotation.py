"""The rotation's kernel against the reference."""

import numpy as np
import pytest

import gpusketch as gs
from bench import model
from gpusketch.backends.cuda import plans


def check(rig, n_rows, n, m, dtype, kernels, **view):
    spec = gs.Rotation(n, m, seed=2**63 + 11)._spec
    for name, given, result in ("rotation_apply", n, m), ("rotation_adjoint", m, n):
        X = rig.rows(n_rows, given, dtype, **view)
        rig.check(name, spec, X, shape=(n_rows, result), dtype=X.dtype, kernels=kernels)


@pytest.mark.parametrize(
    ("n_rows", "n", "m", "dtype", "view"),
    [
        (3, 1, 1, "f", {}),
        (70, 100, 33, "d", {"gap": 1}),
        (5, 768, 768, "f", {}),
        (3, 1536, 100, "e", {"shift": 1}),
        (2, 3584, 3584, "f", {"gap": 3}),
        (1, 4096, 4000, "d", {}),
        (2, 3328, 3328, "E", {}),
    ],
)
def test_one_launch(rig, n_rows, n, m, dtype, view):
    check(rig, n_rows, n, m, dtype, "rotate", **view)


@pytest.mark.parametrize(("n", "m", "dtype"), [(67, 67, "f"), (536, 9, "d"), (536, 536, "E")])
def test_other_lengths_go_through_the_fft(rig, monkeypatch, n, m, dtype):
    monkeypatch.setattr(rig.backend, "TRANSFORM_BYTES", 8 * n)
    assert rig.path(gs.Rotation(n)._spec, np.empty((3, n))) == "passes"
    check(rig, 3, n, m, dtype, None)


def test_long_rows_in_the_least_shared_memory(small_rig, monkeypatch):
    """A block that has its SM to itself takes several rows."""
    limits = small_rig.module("launch").limits()._replace(multiprocessors=2)
    monkeypatch.setattr(small_rig.module("rotation"), "limits", lambda: limits)
    check(small_rig, 3, 14336, 50, "f", "rotate")
    check(small_rig, 3, 5120, 5120, "d", "rotate")
    assert small_rig.path(gs.Rotation(14336)._spec, np.empty((1, 14336))) == "passes"


@pytest.mark.parametrize("order", range(1, 64, 2))
def test_every_short_row_with_a_small_odd_factor_is_fused(order):
    for n in (order << k for k in range(15) if order << k <= 1 << 14):
        layout = plans.rotation.fused(gs.Rotation(n)._spec, np.dtype("f"), plans.A100).layout
        assert order << layout.low_bits + layout.middle_bits + layout.top_bits == n
        assert 0 <= layout.top_bits <= 5
        assert order << layout.low_bits <= min(64, layout.group_pitch)


def test_nan_stays_in_its_row(rig):
    X = rig.rows(5, 768)
    X[1, 767], X[3, 0] = np.nan, np.inf
    assert np.isfinite(gs.Rotation(768).apply(X).get()).sum(axis=1).tolist() == [
        768,
        0,
        768,
        0,
        768,
    ]


def test_rows_past_2_to_the_32(rig):
    sketch, row = gs.Rotation(768), rig.random.normal(size=(1, 768)).astype(np.float32)
    with rig.last_blocks(only="rotate"):
        Y = sketch.apply(rig.far_rows(row, 2**32 // 768 + 99))
    np.testing.assert_allclose(Y[-1:].get(), sketch.apply(row, backend="reference"), atol=1e-5)


@pytest.mark.parametrize("n", [768, 1536, 3584])
def test_within_twice_a_copy(simulator, cupy, n):
    counted = model.count(model.Workload("rotation", 2**16, n, n), cupy)
    (launch,), (X,) = counted.launches, counted.work.inputs
    assert counted.library_calls == []
    assert 32 * launch.traffic(X).read * launch.scale == X.nbytes
    assert 32 * launch.traffic(counted.result).written * launch.scale == X.nbytes
    assert launch.counts.shared_wavefronts == launch.counts.conflict_free_wavefronts
    assert 1 <= counted.times_floor <= 1.3
