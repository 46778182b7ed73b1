import pytest

from examples import calibrate
from gpusketch.analysis import sizes


@pytest.mark.parametrize(("method", "options"), calibrate.L2_KINDS, ids=str)
def test_l2_sizes_hold_on_hard_rows(method, options):
    share, _ = calibrate.l2_share(method, options, n_rows=16, eps=0.5, failure=1e-3, n_draws=6)
    assert 0.2 < share <= 1


def test_the_calibration_notices_too_small_a_margin(monkeypatch):
    assert calibrate.l1_share(1024, 8, 6, failure=0.1, n_draws=5)[0] <= 1
    assert calibrate.rip_share(512, 2, 1.5, 0.5, n_draws=1) <= 1
    for name in ("l1", "rip", "sparse-sign"):
        monkeypatch.setitem(sizes.MARGINS, name, 0.4)
    monkeypatch.setattr(sizes, "_log_collided", lambda *given: -1e9)  # It would make up for that.
    assert calibrate.l1_share(1024, 8, 6, failure=0.1, n_draws=5)[0] > 1
    assert calibrate.rip_share(512, 2, 1.5, 0.5, n_draws=1) > 1
    assert calibrate.l2_share("sparse-sign", {}, 16, 0.5, 0.1, 10)[0] > 1
