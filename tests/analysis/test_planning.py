import math
import pickle
import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.stats import binom, chi2, hypergeom

import gpusketch as gs
from gpusketch.analysis import limits
from gpusketch.analysis.goals import L2_METHODS
from gpusketch.analysis.planning import plan_embedding

N_ROWS, N_FEATURES = 40, 2048


@pytest.fixture(scope="module")
def rows():
    """One-hot, in short runs, and dense."""
    X = np.zeros((N_ROWS, N_FEATURES))
    X[:20, :20] = np.eye(20)
    X[20:35, 64:124] = np.kron(np.eye(15), np.ones(4))
    X[35:] = np.random.default_rng(0).normal(size=(5, N_FEATURES))
    return X


def plan(goal="l2", **arguments):
    return gs.plan(goal, **{"n_features": N_FEATURES, "n_samples": N_ROWS, **arguments})


def plan_rip(p, sparsity, n_features=10**6, **arguments):
    return gs.plan("rip", n_features=n_features, p=p, sparsity=sparsity, **arguments)


def assert_within(found, low, high):
    assert found.bounds[0] <= low <= high <= found.bounds[1] + 1e-12


@pytest.mark.parametrize("method", L2_METHODS)
@pytest.mark.parametrize("tolerance", [{"eps": 0.4}, {"within": 0.2}])
def test_l2_plans_meet_their_goal(method, tolerance, rows):
    found = plan(method=method, **tolerance)
    ratios = pdist(found.sketch.apply(rows)) / pdist(rows)
    assert_within(found, ratios.min(), ratios.max())
    assert ratios.max() - ratios.min() > 0.08
    is_dense = method in ("gaussian", "rademacher", "achlioptas")
    assert (found.verdict, found.evidence) == ("ok", "proved" if is_dense else "estimated")


def test_eps_bounds_squares_and_within_bounds_distances():
    squared, plain = (plan(method="gaussian", **{name: 0.1}) for name in ("eps", "within"))
    assert squared.n_components == gs.min_components(N_ROWS, 0.1)
    assert squared.bounds == pytest.approx(np.sqrt([0.9, 1.1]))
    assert plain.bounds == pytest.approx((0.9, 1.1))
    assert "between 0.949 and 1.049" in squared.summary
    m = plain.n_components - np.array([0, 1])
    chances = 780 * (chi2.cdf(m * 0.81, m) + chi2.sf(m * 1.21, m))
    assert chances[0] <= 0.01 < chances[1]


def test_the_default_nonzeros_would_fail_one_hot_rows():
    X, shape = scipy.sparse.eye_array(300, 10**5), {"n_features": 10**5, "n_samples": 300}
    planned, forced = plan(eps=0.1, **shape), plan(eps=0.1, nnz_per_column=8, **shape)
    assert gs.certify(planned, X).draws == 1
    assert gs.distortion(forced.sketch, X).max > forced.bounds[1]
    assert f"need nnz_per_column={planned.sketch.nnz_per_column}" in forced.notes[0]


@pytest.mark.parametrize("n_samples", [2, 100, 10**4, 10**6, 10**9])
@pytest.mark.parametrize(
    "tolerance",
    [*({"eps": eps} for eps in (0.03, 0.1, 0.3, 0.6, 0.95)), {"within": 0.7}, {"within": 0.9}],
    ids=str,
)
def test_planned_nonzeros_against_the_exact_tail_for_one_hot_rows(n_samples, tolerance):
    for method in ("sparse-sign", "shifted-sign"):
        found = plan(n_samples=n_samples, method=method, **tolerance)
        m, d = found.n_components, found.sketch.nnz_per_column
        meetings = np.arange(d + 1)  # Each moves the squared ratio by ±1 / d.
        edges = abs(np.square(found.bounds) - 1) * d + 1e-9
        too_far = sum(binom.sf((meetings + edge) // 2, meetings, 0.5) for edge in edges)
        law = hypergeom(m, d, d) if method == "sparse-sign" else binom(d, d / m)
        assert n_samples * (n_samples - 1) / 2 * (law.pmf(meetings) @ too_far) <= 0.01


def test_one_hot_rows_do_not_coincide_at_a_wide_tolerance():
    request = {"n_features": 10**5, "n_samples": 10**5, "within": 0.9}
    for found in (plan(**request), plan(**request, nnz_per_column=8)):
        m, d = found.n_components, found.sketch.nnz_per_column
        assert 1e-3 < 10**10 / 2 / (math.comb(m, d) * 2**d) <= 0.01
    assert d == 8


def test_a_plan_whose_chance_already_held_keeps_its_size():
    sketch = plan(n_features=10**5, n_samples=10**5, eps=0.1).sketch
    assert sketch == gs.SparseSign(10**5, 11289, nnz_per_column=199)


def test_no_two_columns_cancel_too_much_for_a_rip_plan():
    sketch = plan_rip(1.02, 2, 2**15, eps=0.2).sketch
    m, d = sketch.n_components, sketch.nnz_per_column
    assert 1e-4 < 2**29 * hypergeom.sf(d // 5, m, d, d) <= 0.01


def test_many_nonzeros_point_to_a_faster_kind():
    request = {"n_features": 10**5, "n_samples": 10**5, "eps": 0.1, "seed": 5}
    found = plan(**request)
    assert found.alternative == plan(**request, method="hashed-hadamard").sketch
    assert re.search(r"199 nonzeros.*hashed-hadamard.*about \d+ times as fast", found.notes[-1])
    assert (plan(eps=0.5).alternative, plan(eps=0.5).notes) == (None, ())


def test_a_rotation_needs_fewer_rows_than_features():
    sizes = [plan(eps=0.1, method="rotation", n_features=n).n_components for n in (8, 2048, 10**7)]
    assert sizes[0] == 8
    assert 1024 < sizes[1] < 2048 < gs.min_components(N_ROWS, 0.1) < sizes[2]


@pytest.mark.parametrize("weights", ["gaussian", "sign"])
def test_a_calibrated_block_norm_plan_stands_beside_the_proved_one(weights, rows):
    request = {"n_features": 4000, "n_samples": 121, "block_size": 10, "eps": 0.3}
    proved = plan("block-norm", **request, weights=weights)
    found = plan("block-norm", **request, weights=weights, calibrated=True)
    assert (proved.n_components, proved.verdict, proved.evidence) == (19820, "pointless", "proved")
    assert (found.verdict, found.evidence, found.sketch) == ("ok", "estimated", proved.alternative)
    assert f"{found.n_components} components" in proved.notes[-1]
    assert 320 <= found.n_components <= 640
    assert gs.certify(found, np.pad(rows, [(0, 0), (0, 4000 - N_FEATURES)])).draws == 1


@pytest.mark.parametrize("method", ["rademacher", "hashed-hadamard", "hashed-fourier", "rotation"])
def test_rip_plans_of_other_kinds_against_every_pair_of_columns(method):
    found = plan_rip(2, 2, 1024, eps=0.9, method=method)
    A = found.sketch.to_dense()
    gram = A.T @ A
    middle, half_gap = (np.add.outer(gram.diagonal(), s * gram.diagonal()) / 2 for s in (1, -1))
    spread = np.hypot(half_gap, gram - np.diag(gram.diagonal()))
    assert_within(found, (middle - spread).min() ** 0.5, (middle + spread).max() ** 0.5)
    assert found.evidence == ("proved" if method == "rademacher" else "estimated")


def test_larger_buckets_take_fewer_rows_for_rip():
    request = {"eps": 0.5, "method": "hashed-hadamard", "flip_signs": False}
    one, many = (plan_rip(2, 256, **request, bucket_size=B).n_components for B in (1, 64))
    assert 1.5 * many < one
    assert many < 1.3 * plan_rip(2, 256, eps=0.5).n_components


@pytest.mark.parametrize("method", L2_METHODS)
def test_subspace_plans(method, rows):
    found = gs.plan("subspace", n_features=N_FEATURES, dimension=N_ROWS, within=0.5, method=method)
    values = np.linalg.svd(found.sketch @ scipy.linalg.orth(rows.T), compute_uv=False)
    assert_within(found, values.min(), values.max())
    assert values.max() - values.min() > 0.3
    certificate = gs.certify(found, np.vstack([rows, rows[:3] + rows[3:6]]))
    assert (certificate.min, certificate.max) == pytest.approx((values.min(), values.max()))


def test_a_subspace_too_large_for_its_plan_is_not_certified(rows):
    found = gs.plan("subspace", n_features=N_FEATURES, dimension=1, within=0.6, failure=0.5)
    with pytest.raises(RuntimeError, match="reached 0 and"):
        gs.certify(found, rows, max_draws=2)


@pytest.mark.parametrize(
    ("nonnegative", "curve"), [(False, [0.189, 0.267, 0.386]), (True, [0.241, 0.365, 0.558])]
)
def test_recovery_plans_approach_the_donoho_tanner_curve_from_above(nonnegative, curve):
    for share, height in zip([0.1, 0.25, 0.5], curve, strict=True):
        for n, most in [(10**7, 1.006), (1000, 1.4)]:
            k = round(n * share * height)
            found = gs.plan("recovery", n_features=n, sparsity=k, nonnegative=nonnegative)
            assert 0.998 < found.n_components / (n * share) < most
    assert "non-negative" in found.summary or not nonnegative
    with pytest.raises(ValueError, match="bounds no distance"):
        gs.certify(found, np.eye(2, 1000))


@pytest.mark.parametrize("method", L2_METHODS)
def test_recovery_plans(method):
    for k in (4, 5):  # An even size and an odd one.
        sketch = gs.plan("recovery", n_features=300, sparsity=k, method=method).sketch
        x = 1.0 * (np.arange(300) < k)
        np.testing.assert_allclose(gs.recover(sketch, sketch @ x).x, x, atol=1e-9)


@pytest.mark.parametrize("method", L2_METHODS)
@pytest.mark.parametrize(("n", "k"), [(1, 1), (7, 7), (2**30, 1), (2**30, 2**27)])
def test_extreme_sizes_for_recovery_and_subspaces(method, n, k):
    for goal, arguments in {
        "recovery": {"sparsity": k},
        "subspace": {"dimension": k, "within": 1e-3 if k > 1 else 0.999},
    }.items():
        found = gs.plan(goal, n_features=n, method=method, failure=1e-12, **arguments)
        assert found.n_components >= k
        assert (found.verdict == "ok") <= (n > 7 and k == 1)


def test_a_plan_stored_without_the_newer_fields_opens():
    found = plan(eps=0.5)
    del vars(found)["goal"], vars(found)["alternative"]
    stored = pickle.dumps(found, protocol=0).replace(b"analysis.report", b"analysis.planning")
    assert pickle.loads(stored).alternative is None
    assert gs.certify(pickle.loads(stored), np.eye(3, N_FEATURES)).sketch == found.sketch


@pytest.mark.parametrize("weights", ["gaussian", "sign"])
def test_block_norm_plan(weights, rows):
    found = plan("block-norm", eps=0.4, block_size=2, weights=weights, n_features=10**4)
    d = found.n_components // 2
    chances = [
        780 * (4e4 * np.exp(-0.16 * 2 * d / 8) + 2 * np.exp(-0.16 * (2 / np.pi) * d / 8))
        for d in (d, d - 1)
    ]
    assert chances[0] <= 0.01 < chances[1]
    assert found.bounds == pytest.approx(
        (0.23 if weights == "gaussian" else 0.0455, 2.03), abs=1e-4
    )
    X = scipy.sparse.csr_array(np.pad(rows[:35], [(0, 0), (0, 10**4 - N_FEATURES)]))
    assert (found.evidence, gs.certify(found, X).draws) == ("proved", 1)


@pytest.mark.parametrize("distortion", [4, 12])
def test_dense_l1_plan_is_met_and_nearly_tight(distortion, rows):
    found = plan("l1", distortion=distortion)
    X = np.vstack([rows[2:], np.zeros(N_FEATURES), np.ones(N_FEATURES)])
    ratios = pdist(found.sketch.apply(X), "cityblock") / pdist(X, "cityblock")
    assert_within(found, ratios.min(), ratios.max())
    assert distortion / 2 < ratios.max() / ratios.min() <= distortion
    assert (found.verdict, found.evidence) == ("ok", "estimated")
    assert gs.certify(found, X).min == pytest.approx(ratios.min())


def test_sparse_l1_plan(rows):
    found = plan("l1", sparsity=4, within=0.3)
    ratios = pdist(found.sketch.apply(rows[:35]), "cityblock") / pdist(rows[:35], "cityblock")
    assert_within(found, ratios.min(), ratios.max())
    assert (found.evidence, found.bounds) == ("proved", pytest.approx((0.7, 1)))
    assert found.n_components < plan("l1", sparsity=4, within=0.3, n_samples=None).n_components


def test_cauchy_plan_against_the_exact_binomial_tail(rows):
    found = plan("l1", within=0.3)
    m, outside = found.n_components, np.arctan([0.7, 1 / 1.3]) * 2 / np.pi
    assert 1e-4 < 780 * binom.sf(m // 2, m, outside).sum() <= 0.01
    assert (found.evidence, gs.certify(found, rows).draws) == ("proved", 1)


@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize("tolerance", [{"eps": 0.6}, {"distortion": 2}])
def test_no_search_breaks_a_rip_plan(p, tolerance):
    found = plan_rip(p, 3, 3000, **tolerance)
    worst = gs.rip_lower_bound(found.sketch, 3, n_starts=4)
    assert worst.p == p
    assert_within(found, worst.min, worst.max)
    assert found.evidence == ("proved" if p in (1, 2) else "estimated")
    assert found.fewest_components <= found.n_components
    if "distortion" in tolerance:
        assert found.bounds[1] / found.bounds[0] == pytest.approx(2)


def test_verdicts():
    pointless = plan(eps=0.05)
    assert (pointless.verdict, pointless.sketch.n_components > N_FEATURES) == ("pointless", True)
    assert "only 2,048 features" in str(pointless)
    for found in (
        plan(eps=0.5, max_components=100),
        plan(eps=1e-4, n_features=2**39),
        plan(eps=0.01, n_features=10**9, method="hashed-hadamard", bucket_size=10**4),
        plan_rip(3, 10, eps=0.5, nnz_per_column=900),
    ):
        assert (found.verdict, found.sketch, bool(found.notes)) == ("too large", None, True)


@pytest.mark.parametrize("p", [1.3, 3])
def test_ruled_out_only_below_the_lower_bound(p):
    request = {"p": p, "sparsity": 1000, "n_features": 10**12, "distortion": 1.01}
    fewest = plan_rip(**request).fewest_components
    assert 1000**p / 4 < fewest < 1000**p
    assert plan_rip(**request, max_components=fewest - 1).verdict == "ruled out"
    expected = "too large" if fewest <= 2**24 else "ruled out"
    assert plan_rip(**request, max_components=fewest).verdict == expected


def test_too_few_nonzeros_are_ruled_out_up_to_n_over_k_rows():
    request = {"p": 2, "sparsity": 100, "distortion": 2}  # k / D² = 25.
    assert "rules out fewer than 25 nonzeros" in str(plan_rip(**request, nnz_per_column=24))
    assert plan_rip(**request, nnz_per_column=24, max_components=10**4).verdict == "ruled out"
    assert plan_rip(**request, nnz_per_column=24, max_components=10**4 + 1).verdict != "ruled out"
    assert plan_rip(**request, nnz_per_column=25, max_components=10**4).verdict != "ruled out"


@pytest.mark.parametrize("p", [1, 1.01, 1.5, 1.99, 2, 2.01, 3, 8])
def test_lower_bounds_allow_matrices_that_exist(p):
    for n, k in [(1, 1), (50, 1), (50, 50), (10**6, 300)]:
        assert limits.fewest_rows(n, k, p, 1) <= n  # The identity.
    assert limits.fewest_rows(10**6, 1, p, 1) == limits.fewest_nonzeros(1, p, 1) == 1  # All ones.
    # Polynomials of degree r over q points: q² rows, q^(r + 1) columns, r shared rows at most.
    q, r, k = 1009, 3, 4
    ratio = ((1 + r * (k - 1) * k ** (p - 1) / q) / (1 - r * (k - 1) / q)) ** (1 / p)
    assert limits.fewest_rows(q ** (r + 1), k, p, ratio) <= q * q
    assert limits.fewest_nonzeros(k, p, ratio) <= q


@pytest.mark.parametrize("p", [1.25, 1.5, 3, 4])
def test_lower_bound_reaches_the_papers_limit_for_huge_n(p):
    exponent = 2 * p / (2 - p) if p < 2 else p * p / (p - 2)
    expected = 1000**p / 1.1**exponent
    assert limits.fewest_rows(10**40, 1000, p, 1.1) == pytest.approx(expected, rel=1e-3)


def test_plan_embedding():
    assert plan_embedding("gaussian", 1000, 10**4, 0.5, seed=4, p=None).sketch == gs.Gaussian(
        10**4, 316, seed=4
    )
    assert plan_embedding("cauchy", 1, 10**4, 0.5).evidence == "proved"
    assert plan_embedding("masked-gaussian", 9, 10**5, 0.5, block_size=3).sketch.block_size == 3
    with pytest.raises(ValueError, match=r"pointless.*316 components.*only 300 features"):
        plan_embedding("gaussian", 1000, 300, 0.5)
    with pytest.raises(ValueError, match="sparsity"):
        plan_embedding("sparse-binary", 1000, 300, 0.5)


@pytest.mark.parametrize(
    ("goal", "arguments", "message"),
    [
        ("l3", {}, "choose from l2, block-norm, l1, rip"),
        ("l2", {}, "give one of eps, which bounds squared distances, and within"),
        ("l2", {"eps": 0.1, "within": 0.1}, "give one of"),
        ("l2", {"eps": 1.2}, r"eps=1.2 is outside \(0, 1\); the nearest"),
        ("l2", {"eps": 0.1, "n_samples": None}, "needs n_samples"),
        ("l2", {"eps": 0.1, "sparsity": 3}, "sparsity does not apply to the goal l2"),
        ("l2", {"eps": 0.1, "bucket_size": 3}, "bucket_size does not apply to sparse-sign"),
        ("l2", {"eps": 0.1, "method": "sparse-binary"}, "choose from sparse-sign"),
        ("l2", {"eps": 0.1, "method": "hashed-fourier", "flip_signs": False}, "sparse rows only"),
        ("l2", {"eps": 0.1, "calibrated": True}, "calibrated does not apply to the goal l2"),
        ("subspace", {"within": 0.1}, "needs dimension"),
        ("subspace", {"within": 0.1, "dimension": 3}, "n_samples does not apply"),
        ("subspace", {"within": 0.1, "dimension": 3000}, "nearest valid value is 2048"),
        ("recovery", {"sparsity": 3, "n_samples": None, "eps": 0.1}, "eps does not apply"),
        ("recovery", {"sparsity": 3, "n_samples": None, "bucket_size": 1}, "8 samples a bucket"),
        ("block-norm", {"eps": 0.1}, "needs block_size"),
        ("block-norm", {"eps": 0.7, "block_size": 2}, r"outside \(0, 0.63\)"),
        ("block-norm", {"within": 0.1, "block_size": 2}, "no closer"),
        ("l1", {}, "needs distortion"),
        ("l1", {"distortion": 1}, "distortion=1 is out of range"),
        ("l1", {"distortion": 3, "eps": 0.1}, "only one"),
        ("l1", {"distortion": 3, "block_size": 2}, "chooses block_size itself"),
        ("rip", {"sparsity": 3, "p": 0.5}, "p=0.5 gives no norm; the nearest valid value is 1"),
        ("rip", {"sparsity": 3000, "p": 1}, "nearest valid value is 2048"),
    ],
)
def test_bad_requests(goal, arguments, message):
    with pytest.raises(ValueError, match=message):
        plan(goal, **arguments)


@settings(max_examples=80)
@given(
    st.sampled_from(["l1", "rip"]),
    st.sampled_from([1, 7, 10**4, 2**39]),
    st.sampled_from([None, 1, 2, 500, 10**9]),
    st.sampled_from([1, 1.0001, 2, 7.5, 300, 1e300]),
    st.sampled_from(["eps", "within", "distortion"]),
    st.sampled_from([1e-100, 1e-17, 1e-5, 0.3, 1 - 1e-16]),
    st.sampled_from([1e-300, 0.01, 0.999]),
)
def test_extreme_requests_get_a_plan_or_a_clear_error(goal, n, k, p, name, tolerance, failure):
    arguments = {name: 1 / tolerance if name == "distortion" else tolerance}
    arguments |= {"p": p} if goal == "rip" else {"n_samples": 1000}
    try:
        found = gs.plan(goal, n_features=n, sparsity=k, failure=failure, **arguments)
    except ValueError as error:
        message = str(error)
    else:
        message = str(found)
        assert 0 < found.bounds[0] <= 1 <= found.bounds[1]
        assert found.n_components >= (found.fewest_components or 1)
    assert any(word in message for word in ("verdict", "nearest valid", "needs", "lower either"))
