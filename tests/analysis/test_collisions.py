"""The laws of collisions, against counting and against SciPy."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom, hypergeom

import gpusketch as gs
from gpusketch.analysis import collisions
from gpusketch.analysis.tolerance import Band


@pytest.mark.parametrize(("hot", "length"), [(2, 5), (3, 1), (4, 3), (6, 2)])
@pytest.mark.parametrize(("below", "above"), [(0.3, 0.3), (0.9, 1.5)])
def test_few_hot_rows_against_every_outcome(hot, length, below, above):
    units, d = np.vstack([np.eye(length), -np.eye(length)]), 6
    squares = [round((sum(picks) ** 2).sum()) for picks in itertools.product(units, repeat=hot)]
    law = np.polynomial.polynomial.polypow(np.bincount(squares) / len(squares), d)
    ratios = np.arange(len(law)) / (hot * d)
    expected = law[(ratios < 1 - below - 1e-9) | (ratios > 1 + above + 1e-9)].sum()
    found = collisions.log_few_hot(d * length, d, hot, Band(below, above, 2))
    assert np.exp(found) == pytest.approx(expected, rel=1e-8)


def test_a_tail_far_below_rounding_keeps_its_digits():
    meetings = np.arange(401)
    expected = 2 * binom.pmf(meetings, 400, 0.01) @ binom.sf((meetings + 100) // 2, meetings, 0.5)
    found = collisions.log_few_hot(40_000, 400, 2, Band(0.25, 0.25, 2))
    assert found == pytest.approx(np.log(expected), rel=1e-9)
    assert found < -250


@pytest.mark.parametrize(("m", "d", "eps"), [(40, 8, 0.99), (9, 7, 0.4), (10**5, 5000, 0.02)])
def test_one_hot_rows_against_scipy(m, d, eps):
    meetings = np.arange(min(d, 600) + 1)
    too_far = 2 * binom.sf((meetings + eps * d) // 2, meetings, 0.5)
    expected = hypergeom.pmf(meetings, m, d, d) @ too_far
    assert collisions.log_one_hot(m, d, Band(eps, eps, 2)) == pytest.approx(np.log(expected))


def test_overlaps_are_bounded_closely():
    exact = hypergeom.logsf(30, 3000, 100, 200)
    assert exact <= collisions.log_overlap(3000, 100, 200, 30.5) <= exact + 0.05


@pytest.mark.parametrize("kind", [gs.SparseSign, gs.ShiftedSign])
def test_the_laws_are_those_of_the_sketches(kind):
    columns = kind(10**9, 16, nnz_per_column=8).columns(np.arange(40_000) * 1001)
    squares = ((columns[:, ::2] - columns[:, 1::2]) ** 2).sum(axis=0) / 2
    band = Band(0.55, 0.55, 2)
    law = collisions.log_one_hot(16, 8, band)
    if kind is gs.ShiftedSign:
        law = collisions.log_few_hot(16, 8, 2, band)
    expected = 20_000 * np.exp(law)
    assert abs((abs(squares - 1) > 0.55).sum() - expected) < 3.5 * expected**0.5
