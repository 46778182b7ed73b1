"""The examples of sparse recovery, at small sizes."""

import numpy as np
import pytest

import gpusketch as gs
from examples import instance_optimality, lp_recovery, phase_transition, photograph

UNDERSAMPLING = [0.1, 0.25, 0.5, 0.7]
TRANSITION = {False: [0.189, 0.267, 0.386, 0.499], True: [0.241, 0.365, 0.558, 0.723]}


@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_donoho_tanner_curve(nonnegative):
    predicted = phase_transition.predicted(UNDERSAMPLING, nonnegative)
    np.testing.assert_allclose(predicted, TRANSITION[nonnegative], atol=1e-3)


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(("place", "n"), [(0, 400), (1, 200), (2, 100), (3, 100)])
def test_recovery_fails_where_the_curve_says(place, n, nonnegative):
    found = phase_transition.measured(gs.Gaussian, n, UNDERSAMPLING[place], nonnegative, trials=3)
    assert found == pytest.approx(TRANSITION[nonnegative][place], abs=0.05)


@pytest.mark.parametrize("kind", [gs.Rademacher, gs.Gaussian])
def test_the_error_follows_the_best_k_term_error(kind):
    error, best = instance_optimality.errors(kind(200, 50), [0.25, 1, 2.5], trials=4)
    assert best[0].min() > 500 * best[-1].max()
    assert (error < 4 * best).all()


@pytest.mark.parametrize("p", [1.5, 3])
def test_the_lp_error_follows_the_tail_and_the_noise(p):
    error, bound = lp_recovery.errors(p, [1e-4, 0.3], n=160, m=80, k=3, trials=2)
    assert (error < 1.5 * bound).all()
    assert error[1].min() > 20 * error[0].max()


def test_the_photograph_is_recovered_and_drawn(tmp_path, capsys):
    photograph.main(tmp_path, shrink=4)
    linear, sparse = (float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()[1:])
    assert sparse > 20
    assert sparse > linear + 10
    assert (tmp_path / "photograph.png").read_bytes().startswith(b"\x89PNG")
