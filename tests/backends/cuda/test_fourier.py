"""The Fourier and circulant sketches on CUDA, against the reference."""

import warnings

import numpy as np
import pytest

import gpusketch as gs
from bench import model
from gpusketch.backends.cache import TableCache
from tests.operators.catalog import SEED, assert_close, normal


def check_apply(rig, sketch, X, offset=0, path="fused"):
    assert rig.path(sketch._spec, X) == path
    expected = sketch.apply(X.get().astype(float), offset=offset, backend="reference")
    assert_close(sketch.apply(X, offset=offset), expected)


def check_adjoint(rig, sketch, Y, path="fused"):
    assert rig.path(sketch._spec, Y, "adjoint") == path
    assert_close(sketch.adjoint(Y), sketch.adjoint(Y.get().astype(float), backend="reference"))


@pytest.fixture
def shrink(rig, monkeypatch):
    """Make the plans take the device for a smaller one, which needs no new compilation."""

    def set_limits(**changes):
        limits = rig.module("launch").limits()._replace(**changes)
        for module in "launch", "fourier", "circulant":
            monkeypatch.setattr(rig.module(module), "limits", lambda: limits)

    return set_limits


def fourier(n, m, **options):
    return gs.HashedFourier(n, m, real_output=True, seed=SEED, **options)


# Every radix of a pass and of the join, with and without padding, and no pass at all.
@pytest.mark.parametrize(
    ("n", "dtype"),
    [(2, "f"), (7, "d"), (16, "f"), (50, "f"), (81, "f"), (175, "d"), (384, "f"), (1344, "d")],
)
def test_short_rows(rig, n, dtype):
    for sketch in fourier(n, 2 * n, bucket_size=5), gs.HashedCirculant(n, n // 2, bucket_size=2):
        check_apply(rig, sketch, rig.rows(3, n, dtype))
        check_adjoint(rig, sketch, rig.rows(3, sketch.n_components, dtype, shift=1))


@pytest.mark.parametrize(
    ("width", "offset", "dtype", "shift"),
    [(200, 36, "f", 0), (200, 37, "e", 0), (256, 0, "e", 0), (64, 192, "E", 0), (256, 0, "E", 1)],
)
def test_parts_and_half_floats(rig, width, offset, dtype, shift):
    X = rig.rows(2, width, dtype, shift=shift, gap=4)
    check_apply(rig, fourier(256, 10), X, offset)
    check_apply(rig, gs.HashedCirculant(2**33 + 1, 10), X, 2**32 + offset)


def test_the_adjoint_widens_half_floats(rig):
    check_adjoint(rig, fourier(64, 10), rig.rows(2, 10, "e"))


def test_tiles_of_rows_keep_a_nan_in_its_own(rig, shrink):
    shrink(multiprocessors=2)
    sketch, X, Y = fourier(45, 6, bucket_size=70), normal((19, 45), "f"), normal((19, 6), "f")
    X[5, 3] = Y[5, 3] = np.nan
    others = np.arange(len(X)) != 5
    for call, rows in (sketch.apply, X), (sketch.adjoint, Y):
        result = call(rig.cupy.asarray(rows)).get()
        assert np.isnan(result[5]).any()
        assert_close(result[others], call(rows[others], backend="reference"))


def test_a_row_may_fill_shared_memory(rig, shrink):
    shrink(shared_bytes=48 << 10)
    check_apply(rig, fourier(12 << 10, 64), rig.rows(1, 12 << 10))
    check_apply(rig, fourier(12 << 10, 64), rig.rows(1, 12 << 10, "d"), path="cufft")


@pytest.mark.parametrize("n", [1, 22, 143])
def test_other_lengths_go_to_cufft(rig, monkeypatch, n):
    monkeypatch.setattr(rig.module("plans.fourier"), "_CUFFT_BYTES", 32 * n)
    with warnings.catch_warnings(action="error"):  # CuPy deprecates making a plan directly.
        check_apply(rig, fourier(n, 6), rig.rows(5, n), path="cufft")
        check_adjoint(rig, fourier(n, 6), rig.rows(5, 6), path="cufft")


@pytest.fixture(params=["fused-blocks", "cufft"])
def blocks_path(rig, monkeypatch, shrink, request):
    """Make a circulant of a thousand features go in many blocks, by each path in turn."""
    plans = rig.module("plans.fourier")
    shrink(multiprocessors=6, shared_bytes=1200 if request.param == "fused-blocks" else 16)
    monkeypatch.setattr(plans, "_SHORTEST_FUSED_BLOCK", 256)
    monkeypatch.setattr(plans, "_SHORTEST_CUFFT_BLOCK", 256)
    return request.param


@pytest.mark.parametrize(("n", "most_at_once"), [(1100, 6), (1001, 2)])
def test_a_circulant_in_blocks(rig, monkeypatch, blocks_path, n, most_at_once):
    monkeypatch.setattr(rig.module("plans.fourier"), "_CUFFT_BYTES", 1024 * most_at_once)
    sketch = gs.HashedCirculant(n, 9, bucket_size=3)
    check_apply(rig, sketch, rig.rows(3, n - 4), 3, blocks_path)
    check_adjoint(rig, sketch, rig.rows(3, 9), blocks_path)


def test_filters_past_their_budget_are_built_without_a_wait(
    rig, simulator, monkeypatch, blocks_path
):
    circulant, sketch = rig.module("circulant"), gs.HashedCirculant(700, 9, bucket_size=3)
    limits = circulant.limits()._replace(large_table_bytes=2500)
    monkeypatch.setattr(circulant, "limits", lambda: limits)
    X = rig.rows(1, 700)
    check_apply(rig, sketch, X, path=blocks_path)
    check_adjoint(rig, sketch, rig.rows(1, 9), blocks_path)
    before = simulator.waits
    sketch.apply(X)
    assert simulator.waits == before


@pytest.mark.parametrize(
    ("sketch", "operation", "kernels"),
    [
        (fourier(64, 10), "apply", ["fft_apply"]),
        (fourier(64, 10), "adjoint", ["fft_adjoint"]),
        (gs.HashedCirculant(64, 4), "apply", ["fft_apply"]),
        (gs.HashedCirculant(64, 4), "adjoint", ["fft_adjoint"]),
        (gs.HashedCirculant(64, 8192), "apply", ["flip_blocks", "sum_filtered", "hash_real"]),
    ],
)
def test_a_warm_call_builds_nothing_and_never_waits(rig, simulator, sketch, operation, kernels):
    call, rows = getattr(sketch, operation), rig.rows(1, sketch.shape[operation == "apply"])
    call(rows)
    n_launches, n_waits = len(simulator.launches), simulator.waits
    call(rows)
    assert (simulator.launches[n_launches:], simulator.waits) == (kernels, n_waits)


def test_the_filters_of_a_long_circulant_fit_a_small_gpu(rig):
    plans, spec = rig.module("plans.fourier"), gs.HashedCirculant(2**27, 8192)._spec
    launch = rig.module("launch")
    limits = launch.limits()._replace(large_table_bytes=(8 << 30) // launch._SHARE_OF_MEMORY)
    (piece,) = plans.pieces(spec, 1, 2**27, 4, False, limits)
    assert piece.is_kept
    assert piece.plan.n_blocks * piece.plan.blocks.size * 4 > 100 << 20


@pytest.mark.parametrize("kind", [fourier, gs.HashedCirculant])
def test_the_last_row_past_four_billion_elements(rig, kind):
    n_rows, sketch = 2**20 + 5, kind(4096, 16)
    for call, width in (sketch.apply, 4096), (sketch.adjoint, 16):
        row = normal((1, width), np.float16)
        call(rig.cupy.asarray(row))  # Builds the tables.
        with rig.last_blocks():
            result = call(rig.far_rows(row, n_rows))
        assert_close(result[-1:], call(row, backend="reference"))


@pytest.mark.parametrize(
    ("shape", "limit"), [("showcase", 2.5), ("vectors-768", 2.5), ("bfloat16", 4)]
)
def test_modelled_time(simulator, cupy, shape, limit):
    counted = model.count(model.SHAPES[shape]._replace(method="hashed-fourier"), cupy)
    (launch,), (X,) = counted.launches, counted.work.inputs
    assert 32 * launch.traffic(X).read * launch.scale == X.nbytes
    assert 1 < counted.times_floor <= limit


def test_plans_stay_within_their_budget(rig, simulator, monkeypatch):
    cufft = rig.module("cufft")
    monkeypatch.setattr(cufft, "_plans", TableCache(3 * cufft._PLAN_BYTES))
    before = simulator.gpu.used
    for length in range(1000, 1020):
        cufft.rfft(rig.cupy.zeros((1, length), np.float32))
    assert simulator.gpu.used - before <= 2 * 8192  # Two work areas.


@pytest.mark.parametrize(("code", "raised"), [(2, MemoryError), (8, RuntimeError)])
def test_cufft_out_of_memory_is_a_memory_error(rig, monkeypatch, code, raised):
    def refuse(*arguments):
        raise rig.cupy.cuda.cufft.CuFFTError(code)

    monkeypatch.setattr("cupyx.scipy.fftpack.get_fft_plan", refuse)
    with pytest.raises(raised):
        rig.backend.rfft(rig.rows(1, 777))
