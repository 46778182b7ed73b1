"""Every kernel of the shifted sketch, against the reference."""

import numpy as np
import pytest

import gpusketch as gs
from bench import model
from gpusketch.backends import reference
from tests.operators.catalog import SEED, assert_close

FAR = 2**39 + 12_345


def spec_of(m, d, n=2**40 - 1):
    return gs.ShiftedSign(n, m, d, seed=SEED)._spec


@pytest.mark.parametrize(
    ("m", "d", "n_rows", "width", "offset", "dtype", "name"),
    [
        (128, 4, 19, 1100, 0, "f", "batched"),
        (131, 4, 8, 700, FAR, "e", "batched"),
        (47, 3, 9, 600, 31 * 15 + 2, "E", "batched"),
        (23, 5, 70, 150, 3, "d", "batched"),
        (70, 70, 8, 40, FAR, "f", "batched"),
        (1, 1, 3, 70, 5, "f", "paired"),
        (300, 4, 1, 9000, FAR, "f", "single"),
        (1030, 4, 7, 3000, 77, "E", "paired"),
        (129, 1, 2, 5000, 0, "d", "paired"),
        (129, 2, 1, 5000, 0, "d", "single"),
        (9001, 4, 9, 3, 2249, "e", "single"),
        (20_003, 5, 1, 9000, FAR, "f", "single"),
        (33_001, 2, 2, 20_000, FAR, "e", "direct"),
        (8200, 1, 1, 100, 8150, "d", "direct"),
    ],
)
def test_rows(rig, m, d, n_rows, width, offset, dtype, name):
    spec, X = spec_of(m, d), rig.rows(n_rows, width, dtype, shift=1, gap=3)
    assert rig.path(spec, X) == name
    rig.check("shifted_apply", spec, X, offset, shape=(n_rows, m), dtype=X.dtype)


@pytest.mark.parametrize(
    ("m", "n_columns", "gap", "dtype", "kernel"),
    [
        (130, 20, 4, "f", "shifted_columns"),
        (64, 16, 0, "E", "shifted_columns"),
        (64, 8, 0, "d", "shifted_columns"),
        (2100, 8, 0, "f", "shifted_columns"),
        (130, 21, 0, "f", "shifted_rows"),
        (130, 20, 1, "e", "shifted_rows"),
        (130, 3, 0, "f", "shifted_rows"),
    ],
)
def test_a_tall_matrix_is_read_as_it_lies(rig, m, n_columns, gap, dtype, kernel):
    spec, X = spec_of(m, 4), rig.rows(1200, n_columns, dtype, gap=gap).T
    assert rig.backend.shifted_reads_by_columns(spec, X)
    shape, kernels = (n_columns, m), f"{kernel}( add_parts)?"
    rig.check("shifted_apply", spec, X, FAR, shape=shape, dtype=X.dtype, kernels=kernels)


@pytest.mark.parametrize("m", [2048, 16384])
def test_the_widest_tiles_on_the_smallest_device(small_rig, m):
    X = small_rig.rows(8 if m == 2048 else 1, m + 5)
    small_rig.check("shifted_apply", spec_of(m, 4), X, 9, shape=(len(X), m), dtype="f")


@pytest.mark.parametrize(("n_rows", "m", "n_parts"), [(2, 130, 300), (8, 64, 20), (1, 66_000, 5)])
def test_many_parts_take_a_few_launches(rig, n_rows, m, n_parts):
    widths = rig.random.choice([1, 7, 32, 100], n_parts)
    parts = [rig.rows(n_rows, w, "fEe"[k % 3], gap=k % 2) for k, w in enumerate(widths)]
    sketch = gs.ShiftedSign(widths.sum(), m, seed=SEED)
    Y = sketch.apply_parts(parts)
    if rig.machine:
        assert len(rig.machine.launches) <= 7
    joined = np.hstack([part.get().astype(float) for part in parts])
    assert_close(Y, sketch.apply(joined, backend="reference"))


@pytest.mark.parametrize(
    ("m", "d", "n_rows", "n", "dtype", "name"),
    [
        (131, 4, 19, 2500, "f", "gather"),
        (7, 7, 3, 70, "e", "gather"),
        (1000, 3, 1, 700, "d", "gather"),
        (50_001, 5, 9, 700, "f", "drawing"),
    ],
)
def test_the_adjoint(rig, m, d, n_rows, n, dtype, name):
    spec, Y = spec_of(m, d, n), rig.rows(n_rows, m, dtype, shift=1, gap=2)
    assert rig.path(spec, Y, "adjoint") == name
    rig.check("shifted_adjoint", spec, Y, shape=(n_rows, n), dtype=dtype)


@pytest.mark.parametrize(
    ("m", "d", "counts", "dtype", "index"),
    [(23, 5, [5, 0, 70, 1], "f", "i4"), (300, 1, [900, 0], "d", "i8")],
)
def test_csr_rows(rig, m, d, counts, dtype, index):
    X = rig.csr(counts, 500, dtype, index)
    rig.check("shifted_apply_csr", spec_of(m, d), X, FAR, shape=(len(counts), m), dtype=dtype)


@pytest.mark.parametrize(
    ("m", "d", "n", "dtype", "index"), [(23, 5, 1500, "f", "i4"), (131, 4, 90, "d", "i8")]
)
def test_a_tall_csr_matrix(rig, m, d, n, dtype, index):
    A = rig.csr(rig.random.integers(4, size=n), 6, dtype, index)
    rig.check("shifted_apply_tall_csr", spec_of(m, d), A, FAR, shape=(m, 6), dtype=dtype)


def test_entries_are_the_same_bits(rig):
    spec, columns = spec_of(2**24 - 3, 7), rig.random.integers(2**40 - 1, size=300)
    drawn = rig.backend.shifted_entries(spec, rig.cupy.asarray(columns), 6)
    for actual, expected in zip(drawn, reference.shifted_entries(spec, columns, 6), strict=True):
        np.testing.assert_array_equal(actual.get(), expected)


def test_even_a_first_call_never_waits(simulator, rig):
    sketch, X = gs.ShiftedSign(300, 40), rig.rows(8, 300)
    A, waits = rig.rows(300, 8), simulator.waits
    sketch.adjoint(sketch.apply(X))
    sketch.apply_parts([X[:, :100], X[:, 100:]])
    sketch @ A
    assert simulator.waits == waits


def test_the_last_row_past_four_billion_elements(rig):
    sketch, row = gs.ShiftedSign(2**14, 1024), rig.random.normal(size=(1, 2**14)).astype("e")
    with rig.last_blocks(only="shifted_rows"):
        Y = sketch.apply(rig.far_rows(row, 2**18 + 2**10))
    assert_close(Y[-1:], sketch.apply(row, backend="reference"))


def test_the_last_features_of_a_tall_matrix_past_two_billion_elements(simulator, rig):
    n, tail = 2**28 + 40, rig.random.normal(size=(40, 8)).astype("e")
    sketch, A = gs.ShiftedSign(n, 2048), rig.far_rows(tail, n)
    module = rig.module("shifted")
    # Only the last share of the features runs, so only its partial result is read.
    plan = module.plans.for_apply(sketch._spec, 8, 4, True, module.limits())
    (part,) = module._numbered(sketch._spec, [(0, A.T)])
    batch, out = (
        module._Batch(8, 8, part.end, 32),
        rig.cupy.zeros((-(-part.end // 32), 8, 2048), "f"),
    )
    with rig.last_blocks():
        module._launch(sketch._spec, plan, [part], batch, len(out), out)
    assert_close(out[-1], sketch.apply(tail.T, offset=n - 40, backend="reference"))


@pytest.mark.parametrize(
    ("workload", "limit"),
    [("showcase", 1.2), ("bfloat16", 1.4), ("vectors-768", 1.2), ("large-m", 1.3)],
)
def test_the_modelled_time_is_near_the_floor(simulator, cupy, workload, limit):
    counted = model.count(model.SHAPES[workload]._replace(method="shifted-sign"), cupy)
    assert 1 <= counted.times_floor <= limit
    (launch,), (X,) = counted.launches, counted.work.inputs
    assert 32 * launch.traffic(X).distinct_read * launch.scale == X.nbytes
    assert launch.counts.shared_wavefronts <= 1.05 * launch.counts.conflict_free_wavefronts


def test_a_billion_features_need_little_scratch(simulator, cupy):
    sketch, x = gs.ShiftedSign(10**9, 8192), cupy.zeros(10**9, "f")
    with simulator.profile(blocks=0) as launches:
        sketch.apply(x)
    assert [launch.name for launch in launches] == ["shifted_rows", "add_parts"]
    assert sum(buffer.high - buffer.low for buffer in launches[1].memory.buffers) < 64 << 20
