"""Linear operators of SciPy, CuPy and PyLops, as products with batches of rows."""

from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import NUMPY, Array, Namespace
from gpusketch.recovery.measurement import Map
from gpusketch.recovery.rows import dot, norm


def is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "rmatvec") and hasattr(A, "shape")


class Operator:
    """Checks the operator first, since every proof rests on its adjoint being the true one."""

    def __init__(self, A: Any, xp: Namespace, has_real_input: bool) -> None:
        from scipy.sparse.linalg import LinearOperator

        self._home = NUMPY if isinstance(A, LinearOperator) else xp
        rng, is_complex = np.random.default_rng(0), np.dtype(A.dtype).kind == "c"

        def probes(length: int, has_phase: bool) -> Array:
            values = rng.standard_normal((2, length * (1 + has_phase)))
            return self._home.asarray(values.view(complex if has_phase else float))

        x, y = probes(A.shape[1], is_complex and not has_real_input), probes(A.shape[0], is_complex)
        self.forward, image = self._product(A.matvec, getattr(A, "matmat", None), x)
        try:
            self.backward, back = self._product(A.rmatvec, getattr(A, "rmatmat", None), y)
        except NotImplementedError:
            raise TypeError("the operator has no adjoint; give it an rmatvec") from None
        if image.dtype.kind == "c" and not is_complex:
            raise TypeError(f"the operator gives complex values, but its dtype is {A.dtype}")
        back = back if x.dtype.kind == "c" else back.real
        _check_adjoint(x, y, image.astype(y.dtype), back.astype(x.dtype))

    def _product(self, of_vector: Any, of_columns: Any, probes: Array) -> tuple[Map, Array]:
        """The product with rows, and its value at ``probes``. An operator only ever gets copies."""
        home = self._home

        def one_by_one(rows: Array) -> Array:
            return home.stack([home.array(of_vector(row.copy())).ravel() for row in rows])

        def together(rows: Array) -> Array:
            return home.array(of_columns(rows.T.copy())).T

        # SciPy's default matmat passes columns of shape (n, 1), which many a matvec misreads.
        expected = one_by_one(probes)
        try:
            found = together(probes)
            takes_batches = found.shape == expected.shape and bool(
                (norm(found - expected) <= 1e-5 * norm(expected)).all()
            )
        except (TypeError, ValueError, IndexError, NotImplementedError, MemoryError):
            takes_batches = False

        def product(rows: Array) -> Array:
            chosen = together if takes_batches and len(rows) > 1 else one_by_one
            return arrays.move(chosen(arrays.move(rows, home)), arrays.namespace(rows))

        return product, expected


def _check_adjoint(x: Array, y: Array, image: Array, back: Array) -> None:
    xp = arrays.namespace(x)
    if not (xp.isfinite(image).all() and xp.isfinite(back).all()):
        raise ValueError("the operator gives NaN or infinity")
    there, here = dot(image, y), dot(x, back)
    if (abs(there - here) > 1e-4 * (norm(image) + norm(back))).any():
        raise ValueError(
            "the operator's rmatvec is not the adjoint of its matvec: for random x and y, "
            f"<Ax, y> is {float(there[0, 0]):.6g} but <x, A^H y> is {float(here[0, 0]):.6g}; "
            "if it takes real signals only, pass real=True"
        )
