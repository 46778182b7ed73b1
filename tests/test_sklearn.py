import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.spatial.distance import pdist
from scipy.stats import chi2
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import DataDimensionalityWarning, NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection
from sklearn.utils import estimator_checks, estimator_html_repr

import gpusketch as gs
from gpusketch.operators.kinds import KINDS
from gpusketch.sklearn import SketchTransformer

X = np.random.default_rng(0).normal(size=(30, 400))


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["sparse-sign", "gaussian", "hashed-hadamard"])
def test_scikit_learns_own_checks(method):
    estimator = SketchTransformer(2, method)
    estimator_checks.check_estimator(estimator)
    for name in (
        "dataframe_column_names_consistency",
        "transformer_get_feature_names_out",
        "transformer_get_feature_names_out_pandas",
        "get_feature_names_out_error",
        "set_output_transform",
        "set_output_transform_pandas",
        "global_output_transform_pandas",
    ):
        getattr(estimator_checks, f"check_{name}")("SketchTransformer", estimator)


@pytest.mark.parametrize("method", KINDS)
def test_transform_and_its_inverse_match_the_matrix(method):
    fitted = SketchTransformer(20, method, 3).fit(X)
    A = fitted.sketch_.to_dense()
    Y = fitted.transform(X)
    np.testing.assert_allclose(dense(fitted.components_), A, atol=1e-14)
    np.testing.assert_allclose(Y, X @ A.T, atol=1e-9)
    np.testing.assert_allclose(fitted.inverse_transform(Y), Y @ np.linalg.pinv(A).T, atol=1e-8)
    np.testing.assert_allclose(fitted.inverse_components_, np.linalg.pinv(A), atol=1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataDimensionalityWarning")
@pytest.mark.parametrize(("m", "n", "nnz"), [(40, 25, 8), (30, 30, 8), (30, 40, 1)])
@pytest.mark.parametrize("is_kept", [False, True])
def test_inverse_where_rows_are_dependent(m, n, nnz, is_kept):
    fitted = SketchTransformer(
        m, random_state=0, nnz_per_column=nnz, compute_inverse_components=is_kept
    ).fit(X[:, :n])
    Y = X[:, :m]
    expected = Y @ np.linalg.pinv(fitted.sketch_.to_dense()).T
    np.testing.assert_allclose(fitted.inverse_transform(Y), expected, atol=1e-7)
    np.testing.assert_allclose(
        fitted.inverse_transform(scipy.sparse.csr_array(Y)), expected, atol=1e-7
    )


@pytest.mark.parametrize("peer", [SparseRandomProjection, GaussianRandomProjection])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.coo_array])
def test_takes_the_peers_parameters_and_gives_their_types(peer, dtype, container):
    theirs = peer(10, random_state=0, compute_inverse_components=True)
    method = "gaussian" if peer is GaussianRandomProjection else "sparse-sign"
    ours = SketchTransformer(method=method, **theirs.get_params())
    data = container((X * 5).astype(dtype))
    expected, Y = theirs.fit_transform(data), ours.fit_transform(data)
    assert (Y.shape, Y.dtype) == (expected.shape, expected.dtype)
    assert scipy.sparse.issparse(Y) == scipy.sparse.issparse(expected)
    assert ours.inverse_transform(Y).dtype == theirs.inverse_transform(expected).dtype
    assert ours.components_.dtype == theirs.components_.dtype
    assert all(hasattr(ours, name) for name in vars(theirs) if name.endswith("_"))


@pytest.mark.parametrize("method", ["sparse-sign", "gaussian", "hashed-hadamard", "fast-jl"])
def test_auto_keeps_squared_distances_within_eps(method):
    fitted = SketchTransformer(method=method, eps=0.5, random_state=1).fit(X)
    planned = gs.plan(n_features=400, n_samples=30, eps=0.5, method=method, seed=1)
    assert fitted.sketch_ == planned.sketch
    assert fitted.n_components_ == len(fitted.get_feature_names_out()) == planned.n_components
    ratios = pdist(fitted.transform(X), "sqeuclidean") / pdist(X, "sqeuclidean")
    assert 0.15 < np.abs(ratios - 1).max() <= 0.5


def test_no_reduction_is_an_error_for_auto_and_a_warning_otherwise():
    estimator = SketchTransformer()
    with pytest.raises(ValueError, match=r"eps=0.1 for 30 rows.*only 400 features"):
        estimator.fit(X)
    with pytest.raises(NotFittedError):
        estimator.transform(X)
    with pytest.warns(DataDimensionalityWarning, match="500 exceeds n_features=400"):
        assert SketchTransformer(500).fit_transform(X).shape == (30, 500)


@pytest.mark.parametrize("method", ["sparse-sign", "shifted-sign", "gaussian", "hashed-fourier"])
def test_auto_takes_scikit_learns_size_where_only_that_fits(method):
    rows = np.random.default_rng(0).random((25, 3000))
    with pytest.warns(UserWarning, match="scikit-learn's 2,75[89]") as caught:
        fitted = SketchTransformer(method=method, random_state=0).fit(rows)
    is_paired = method == "hashed-fourier"
    assert fitted.n_components_ == SparseRandomProjection().fit(rows).n_components_ - is_paired
    assert [warning.filename for warning in caught] == [__file__]
    if method == "gaussian":
        chance = 300 * (chi2.cdf(0.9 * 2759, 2759) + chi2.sf(1.1 * 2759, 2759))
        assert f"up to about {np.ceil(100 * chance):.0f}%" in str(caught[0].message)
    assert ("too large" in str(caught[0].message)) == is_paired
    assert getattr(fitted.sketch_, "nnz_per_column", 50) >= 50


def test_a_faster_kind_is_no_cause_for_a_warning():
    with warnings.catch_warnings(action="error"):
        fitted = SketchTransformer().fit(scipy.sparse.eye_array(1000, 10**5))
    assert fitted.sketch_.nnz_per_column > 100


@pytest.mark.parametrize("name", ["components_", "inverse_components_"])
def test_the_matrix_cannot_be_assigned(name):
    with pytest.raises(AttributeError, match=f"{name} cannot be set"):
        setattr(SketchTransformer(5).fit(X), name, np.zeros((5, 400)))


def test_a_density_that_cannot_be_met_is_announced():
    with pytest.warns(UserWarning, match="0.1 nonzeros.*a density of 0.01"):
        assert SketchTransformer(100, density=0.001).fit(X).density_ == 0.01


@pytest.mark.parametrize("method", ["gaussian", "rotation"])
@pytest.mark.parametrize(("dtype", "kept"), [("f4", "f4"), ("i2", "f8")])
def test_cupy_rows_stay_on_the_device(cupy, method, dtype, kept):
    rows = (5 * X[:3, :32]).astype(dtype)
    fitted = SketchTransformer(8, method, 0).fit(cupy.asarray(rows))
    A, Y = fitted.sketch_.to_dense(), fitted.transform(cupy.asarray(rows))
    back = fitted.inverse_transform(Y)
    assert (Y.dtype, back.dtype, fitted.n_features_in_) == (kept, kept, 32)
    np.testing.assert_allclose(Y.get(), rows @ A.T, atol=1e-4)
    np.testing.assert_allclose(back.get(), rows @ np.linalg.pinv(A).dot(A), atol=1e-4)


def test_sparse_and_bad_cupy_rows(cupy):
    import cupyx.scipy.sparse

    rows = scipy.sparse.coo_matrix(X[:3, :32] > 1)
    fitted = SketchTransformer(8, random_state=0, dense_output=False)
    Y = fitted.fit_transform(cupyx.scipy.sparse.coo_matrix(rows))
    np.testing.assert_allclose(Y.get().toarray(), rows @ fitted.sketch_.to_dense().T, atol=1e-12)
    expected = fitted.inverse_transform(Y.get())
    np.testing.assert_allclose(fitted.inverse_transform(Y).get(), expected, atol=1e-12)
    for bad, message in [
        (np.full((2, 32), np.nan), "NaN"),
        (np.ones(32), "2-D"),
        (np.ones((2, 32), complex), "complex"),
        (np.ones((2, 31)), "expecting 32 features"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.transform(cupy.asarray(bad))


def test_a_mixed_data_frame():
    frame = pd.DataFrame({"a": [0.5, 2], "b": [True, False], "c": pd.array([3, 4], "Int64")})
    frame["d"], frame["e"] = pd.array([False, True], "boolean"), pd.Categorical([7, 9])
    fitted = SketchTransformer(2, random_state=0).fit(frame)
    expected = np.array([[0.5, 1, 3, 0, 7], [2, 0, 4, 1, 9]]) @ fitted.sketch_.to_dense().T
    np.testing.assert_allclose(fitted.transform(frame), expected)
    frame.loc[0, "c"] = pd.NA
    with pytest.raises(ValueError, match="NaN"):
        fitted.transform(frame)


def test_auto_warns_of_too_few_nonzeros():
    with pytest.warns(UserWarning, match="nnz_per_column=1 this holds only"):
        SketchTransformer(eps=0.5, nnz_per_column=1).fit(X)
    with warnings.catch_warnings(action="error"):
        SketchTransformer(eps=0.5).fit(X)


def test_random_state():
    def seed(state):
        return SketchTransformer(5, random_state=state).fit(X).sketch_.seed

    assert seed(np.int64(7)) == 7
    assert seed(None) != seed(None)
    for make in (np.random.RandomState, np.random.default_rng):
        shared = make(1)
        assert seed(make(1)) == seed(shared) != seed(shared)


def test_density_sets_the_nonzeros():
    fitted = SketchTransformer(100, density=0.25).fit(X)
    assert fitted.density_ == fitted.components_.nnz / (100 * 400) == 0.25
    assert SketchTransformer(10, "fast-jl", density=0.5).fit(X).sketch_.density == 0.5


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_components": 0}, "nearest valid value is 1"),
        ({"n_components": "all"}, "choose from auto"),
        ({"eps": 1.5}, r"eps=1.5 is outside \(0, 1\)"),
        ({"n_components": 4, "method": "fastest"}, "choose from sparse-sign"),
        ({"n_components": 4, "bucket_size": 2}, "does not apply to sparse-sign"),
        ({"n_components": 4, "density": 2}, "nearest valid value is 1"),
        ({"n_components": 4, "density": 0.5, "nnz_per_column": 2}, "only one"),
        ({"n_components": 4, "random_state": -1}, "random_state=-1"),
        ({"n_components": 4, "backend": "tpu"}, "choose from auto"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        SketchTransformer(**parameters).fit(X)


def test_a_wide_transformer_is_small_to_pickle_and_display():
    wide = scipy.sparse.csr_array(([1.0, 2.0], [5, 10**11], [0, 1, 2]), shape=(2, 10**12))
    fitted = SketchTransformer(64).fit(wide)
    stored = pickle.dumps(fitted)
    assert len(stored) < 2000
    np.testing.assert_array_equal(pickle.loads(stored).transform(wide), fitted.transform(wide))
    assert "SketchTransformer" in estimator_html_repr(fitted)
    assert not hasattr(clone(fitted), "components_")


def test_pandas_output():
    frame = pd.DataFrame(X, index=range(100, 130)).add_prefix("x")
    result = SketchTransformer(2).set_output(transform="pandas").fit_transform(frame)
    assert list(result.columns) == ["sketchtransformer0", "sketchtransformer1"]
    assert result.index.equals(frame.index)


def test_in_a_searched_pipeline():
    pipeline = make_pipeline(SketchTransformer(random_state=0), KNeighborsClassifier())
    search = GridSearchCV(pipeline, {"sketchtransformer__n_components": [2, 40]}, cv=2)
    search.fit(*load_digits(return_X_y=True))
    assert search.best_params_ == {"sketchtransformer__n_components": 40}
    assert search.best_score_ > 0.9


@pytest.mark.parametrize(("shape", "eps"), [((25, 487), 0.3), ((1000, 171), 0.9)])
def test_a_density_that_enlarges_the_plan_falls_back_too(shape, eps):
    rows, options = scipy.sparse.csr_array(shape), {"eps": eps, "density": 0.6}
    with pytest.warns(UserWarning, match="With scikit-learn's"):
        ours = SketchTransformer(method="shifted-sign", **options).fit(rows)
    assert ours.n_components_ == SparseRandomProjection(**options).fit(rows).n_components_


def test_a_density_that_the_plan_changes_is_announced():
    transformer = SketchTransformer(method="shifted-sign", eps=0.5, density=0.9)
    with pytest.warns(UserWarning, match="a density of 0.5"):
        assert transformer.fit(scipy.sparse.csr_array((30, 5000))).density_ == 0.5
