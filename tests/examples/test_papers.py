import numpy as np
import pytest

import gpusketch as gs
from examples import jl_tails, krahmer_ward, rip_p, row_hashing


def test_krahmer_and_wards_figure_1():
    ratios = krahmer_ward.figure_1(500)
    medians = np.median(ratios["block norm"], axis=0)
    assert medians == pytest.approx([0.84, 1.01, 1.20, 1.00], abs=0.04)
    assert np.median(ratios["K norm"][:, 3]) < 0.8


def test_proposition_15_leaves_a_gap_of_root_two():
    floor, spike = krahmer_ward.proposition_15(32)
    assert floor == pytest.approx(np.sqrt(2), abs=0.1)
    assert spike == pytest.approx(1, abs=0.08)


def test_rip_distortion_falls_with_m_and_is_dearest_at_large_p():
    small, large = (
        np.array([rip_p.distortion_found(p, m, n_starts=2) for p in rip_p.POWERS])
        for m in (512, 4096)
    )
    assert (large - 1 < (small - 1) / 2).all()
    assert (np.diff(large**rip_p.POWERS) > 0).all()


@pytest.mark.parametrize("name", row_hashing.KINDS)
def test_hashing_beats_subsampling(name):
    sampled, hashed = (row_hashing.worst_error(name, 128, size, n_draws=9) for size in (1, 8))
    assert hashed < 0.6 * sampled


@pytest.mark.parametrize("kind", jl_tails.KINDS)
def test_jl_tails_follow_chi_squared_below_the_bound(kind):
    tolerances = np.array([0.1, 0.2, 0.3])
    tail = jl_tails.measured_tail(kind, tolerances, jl_tails.N_FEATURES, n_draws=20)
    # With B = 25 Gaussian weights an output, a squared output's variance is 1 + 3 / B times more.
    m = jl_tails.N_COMPONENTS / (1.12 if kind is gs.FastJL else 1)
    assert tail == pytest.approx(jl_tails.exact_tail(tolerances, m), rel=0.3)
    assert (tail < jl_tails.textbook_bound(tolerances)).all()


def test_few_nonzeros_give_a_sparse_sketch_a_stepped_tail():
    tail = jl_tails.measured_tail(gs.SparseSign, np.array([0.01, 0.12, 0.13]), 2, n_draws=5)
    assert tail[0] == tail[1] > 4 * tail[2]
