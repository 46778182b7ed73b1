"""A sketch as a scikit-learn transformer."""

import numbers
import warnings
from typing import Any, Self

import numpy as np

from gpusketch import _checks, _extras
from gpusketch import arrays as _arrays
from gpusketch.analysis import auto as _auto
from gpusketch.analysis import matrices as _matrices
from gpusketch.backends import get_backend as _get_backend
from gpusketch.operators import kinds as _kinds
from gpusketch.operators.base import MAX_COMPONENTS as _MAX_COMPONENTS
from gpusketch.operators.sparse import ShortColumns as _ShortColumns

_extras.require("sklearn")

from sklearn import base as _base  # noqa: E402
from sklearn.exceptions import DataDimensionalityWarning  # noqa: E402
from sklearn.utils import validation as _validation  # noqa: E402

__all__ = ["SketchTransformer"]

_HOST_ROWS = {"accept_sparse": ["csr", "csc"], "dtype": [np.float64, np.float32]}


class SketchTransformer(
    _base.ClassNamePrefixFeaturesOutMixin,  # type: ignore[misc]
    _base.TransformerMixin,  # type: ignore[misc]
    _base.BaseEstimator,  # type: ignore[misc]
):
    """Replaces ``SparseRandomProjection`` or ``GaussianRandomProjection``, storing no matrix.

    Parameters
    ----------
    n_components : int or "auto"
        "auto" takes the size that `gpusketch.plan` gives for ``eps`` and the rows seen by
        ``fit``. If that reduces nothing but scikit-learn's smaller size does, it takes that one,
        and warns of the chance of failure. Otherwise it is an error.
    method : str
        The kind of sketch, by its name on the command line.
    random_state : int, RandomState, Generator or None
        An int is the sketch's seed. From the others ``fit`` draws one.
    eps : float
        For "auto": *squared* distances stay within 1 ± eps, as in scikit-learn.
    density : float, "auto" or None
        The share of nonzeros, for "fast-jl" and for the kinds that have ``nnz_per_column``,
        which it then sets.
    dense_output : bool
        False returns a sparse matrix for sparse input.
    compute_inverse_components : bool
        Prepare `inverse_transform` in ``fit``, rather than in each call.
    nnz_per_column, p, block_size, weights, bucket_size, flip_signs : optional
        The kind's own keywords. "hashed-fourier" always has real output.
    backend : {"auto", "cpu", "cuda", "reference"}
        As in `Sketch.apply`.

    Attributes
    ----------
    sketch_ : Sketch
    n_components_, n_features_in_ : int
    feature_names_in_ : ndarray
        Only if X had column names.
    components_ : array of shape (m, n)
        The matrix, built anew on each access; a CSR array for the sparse kinds. Read-only.
    inverse_components_ : ndarray of shape (n, m)
        Its pseudo-inverse, likewise.
    density_ : float
        The share of nonzeros, for the sparse kinds.
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        method: str = "sparse-sign",
        random_state: Any = None,
        *,
        eps: float = 0.1,
        density: float | str | None = "auto",
        dense_output: bool = True,
        compute_inverse_components: bool = False,
        nnz_per_column: int | None = None,
        p: float | None = None,
        block_size: int | None = None,
        weights: str | None = None,
        bucket_size: int | None = None,
        flip_signs: bool | None = None,
        backend: str = "auto",
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.random_state = random_state
        self.eps = eps
        self.density = density
        self.dense_output = dense_output
        self.compute_inverse_components = compute_inverse_components
        self.nnz_per_column = nnz_per_column
        self.p = p
        self.block_size = block_size
        self.weights = weights
        self.bucket_size = bucket_size
        self.flip_signs = flip_signs
        self.backend = backend

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the sketch. Only the shape and the dtype of X matter."""
        _checks.flag("dense_output", self.dense_output)
        wants_inverse = _checks.flag("compute_inverse_components", self.compute_inverse_components)
        _get_backend(self.backend)
        X = self._validated(X, reset=True)
        self.sketch_ = self._choose_sketch(*X.shape)
        self.n_components_ = self._n_features_out = self.sketch_.n_components
        self._dtype = X.dtype
        self.__dict__.pop("density_", None)  # An earlier fit may have been of another kind.
        if isinstance(self.sketch_, _ShortColumns):
            self.density_ = self.sketch_._spec.nnz / self.n_components_
        self._kept_gram_inverse = None
        if wants_inverse and self.method != "rotation":
            self._kept_gram_inverse = _matrices.gram_inverse(self.sketch_, self.backend)
        return self

    def transform(self, X: Any) -> Any:
        """Sketch each row. float32 stays float32, and every other dtype gives float64.

        CuPy input, dense or sparse, gives a CuPy result.
        """
        _validation.check_is_fitted(self)
        X = self._validated(X, reset=False)
        Y = self.sketch_.apply(X, backend=self.backend)
        return type(X.tocsr())(Y) if _arrays.is_sparse(X) and not self.dense_output else Y

    def inverse_transform(self, X: Any) -> Any:
        """The rows of least ℓ2 norm whose sketches come nearest to X, as a dense array."""
        _validation.check_is_fitted(self)
        Y = _device_rows(X) if _is_on_device(X) else _validation.check_array(X, **_HOST_ROWS)
        if Y.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {Y.shape[1]} columns, but n_components_ is {self.n_components_}"
            )
        values = Y.data if _arrays.is_sparse(Y) else Y
        with _arrays.device_of(values):
            if self.sketch_.method == "rotation":  # Its rows are orthogonal.
                m, n = self.sketch_.shape
                weights = (Y.toarray() if _arrays.is_sparse(Y) else Y) * (m / n)
            else:
                if (inverse := self._kept_gram_inverse) is None:
                    inverse = _matrices.gram_inverse(self.sketch_, self.backend)
                weights = Y @ _arrays.move(inverse, _arrays.namespace(values))
            return self.sketch_.adjoint(weights, backend=self.backend).astype(Y.dtype, copy=False)

    def _validated(self, X: Any, reset: bool) -> Any:
        if _is_on_device(X):  # scikit-learn's own checks would ask for a NumPy array.
            return _validation.validate_data(
                self, _device_rows(X), reset=reset, skip_check_array=True
            )
        return _validation.validate_data(self, X, reset=reset, **_HOST_ROWS)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("components_", "inverse_components_"):
            raise AttributeError(
                f"{name} cannot be set: the matrix follows from sketch_ and is never stored. "
                "Choose another with random_state, or multiply by your own matrix directly"
            )
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        # Not properties, which scikit-learn would evaluate just to display the estimator.
        if name == "components_" and self.__sklearn_is_fitted__():
            if isinstance(self.sketch_, _ShortColumns):
                return _matrices.sparse_matrix(self.sketch_, self._dtype)
            return self.sketch_.to_dense().astype(self._dtype, copy=False)
        if name == "inverse_components_" and self.__sklearn_is_fitted__():
            return self.inverse_transform(np.eye(self.n_components_, dtype=self._dtype)).T
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "sketch_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.input_tags.sparse = True
        return tags

    def _choose_sketch(self, n_samples: int, n_features: int) -> Any:
        names = ("nnz_per_column", "p", "block_size", "weights", "bucket_size", "flip_signs")
        options = {name: getattr(self, name) for name in names}
        density = None if self.density in (None, "auto") else _checks.real("density", self.density)
        if "nnz_per_column" not in _kinds.own_keywords(self.method):
            options["density"], density = density, None
        elif density is not None and self.nnz_per_column is not None:
            raise ValueError("density and nnz_per_column set the same thing; give only one")
        elif density is not None and not 0 < density <= 1:
            nearest = "1" if density > 1 else "just above 0"
            raise ValueError(
                f"density={density:g} is outside (0, 1]; the nearest valid value is {nearest}"
            )
        seed, shape = self._draw_seed(), (n_samples, n_features)

        caveats: list[str] = []
        if isinstance(self.n_components, str):
            _checks.choice("n_components", self.n_components, ["auto"])
            sketch, caveats = _auto.choose(self.method, shape, self.eps, density, seed, options)
        else:
            m = _checks.integer("n_components", self.n_components, 1, _MAX_COMPONENTS)
            if density is not None:
                options["nnz_per_column"] = _auto.nonzeros(density, m)
            sketch = _kinds.create(self.method, n_features, m, seed=seed, **options)
            if m > n_features:
                message = f"n_components={m} exceeds n_features={n_features}, so nothing is reduced"
                warnings.warn(message, DataDimensionalityWarning, stacklevel=3)
        for caveat in _density_caveats(density, sketch) + caveats:
            warnings.warn(caveat, stacklevel=3)
        return sketch

    def _draw_seed(self) -> int:
        state = self.random_state
        if isinstance(state, numbers.Integral):
            return _checks.integer("random_state", state, 0, 2**64 - 1)
        if not isinstance(state, np.random.Generator):
            state = _validation.check_random_state(state)
        return int.from_bytes(state.bytes(8), "little")


def _density_caveats(density: float | None, sketch: Any) -> list[str]:
    if density is None:
        return []
    m, nnz = sketch.n_components, sketch.nnz_per_column
    if 0.8 <= nnz / (density * m) <= 1.25:
        return []
    return [
        f"density={density:g} asks for {density * m:.3g} nonzeros in a column of {m}, "
        f"but each column has {nnz}, which is a density of {nnz / m:g}"
    ]


def _is_on_device(X: Any) -> bool:
    return _arrays.is_on_device(getattr(X, "data", None) if _arrays.is_sparse(X) else X)


def _device_rows(X: Any) -> Any:
    """What scikit-learn's checks and conversions do, for a CuPy array or sparse matrix."""
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must be 2-D and not empty, but has shape {X.shape}")
    if X.dtype.kind == "c":
        raise ValueError(f"X has dtype {X.dtype}, and complex data is not supported")
    is_sparse = _arrays.is_sparse(X)
    with _arrays.device_of(X.data if is_sparse else X):
        X = X.tocsr() if is_sparse else X
        if X.dtype not in (np.float32, np.float64):
            X = type(X)(X, dtype=float) if is_sparse else X.astype(float)
        values = X.data if is_sparse else X
        if not _arrays.namespace(values).isfinite(values).all():
            raise ValueError("X contains NaN or infinity")
    return X
