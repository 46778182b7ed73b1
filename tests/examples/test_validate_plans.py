"""Each validation passes a plan, and notices one that is too small."""

from examples import validate_plans
from gpusketch.analysis import euclidean, sizes


def test_plans_pass_and_smaller_ones_fail(monkeypatch):
    def shares():
        return [
            validate_plans.block_norm_share(200, 4, 2, 0.1, "gaussian", 0.1, 3),
            validate_plans.subspace_share("shifted-sign", {}, 1000, 10, 0.4, 0.1, 4),
            validate_plans.rip_share("hashed-hadamard", {}, 1024, 3, 0.8),
            validate_plans.few_hot_excess("sparse-sign", 2, 0.92, 5000),
        ]

    assert max(shares()) <= 1
    for name in ("block-norm", "subspace", "hashed-hadamard"):
        monkeypatch.setitem(sizes.MARGINS, name, 0.1)
    monkeypatch.setattr(euclidean.collisions, "log_one_hot", lambda *given: -1e9)
    assert min(shares()) > 1


def test_recovery_fails_well_below_the_plan():
    assert validate_plans.recovery_failures(None, 300, 10, False, 0.01, 6) == 0
    assert validate_plans.recovery_failures(None, 300, 10, False, 0.01, 6, shrink=0.5) >= 4
