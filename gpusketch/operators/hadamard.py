"""Sketches built on the Walsh-Hadamard transform."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpusketch import _checks
from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import HashSpec, Sampling, Weights
from gpusketch.operators.hashed import Hashed, Transformed, largest_bucket


class _Hadamard(Transformed):
    _min_rows = 1

    @property
    def _padded_length(self) -> int:
        return 1 << (self.n_features - 1).bit_length()

    def _apply(self, backend: Backend, X: Array, offset: int, out: Array) -> None:
        backend.hadamard_apply(self._spec, X, offset, out)

    def _reads_by_columns(self, backend: Backend, X: Array) -> bool:
        return backend.hadamard_reads_by_columns(self._spec, X)

    def _apply_parts(
        self, backend: Backend, parts: Sequence[tuple[int, Array]], out: Array
    ) -> bool:
        return backend.hadamard_apply_parts(self._spec, parts, out)

    def _adjoint(self, backend: Backend, Y: Array, out: Array) -> None:
        backend.hadamard_adjoint(self._spec, Y, out)

    def _transform_entries(self, backend: Backend, rows: Array, columns: Array) -> Array:
        bits: Array = rows & columns
        for shift in (32, 16, 8, 4, 2, 1):  # Folds the parity into the lowest bit.
            if self._padded_length >> shift > 1:
                bits ^= bits >> shift
        return 1.0 - 2.0 * (bits & 1)


@dataclass(frozen=True, kw_only=True)
class HashedHadamard(Hashed, _Hadamard):
    """Keeps ℓ2 distances: each output sums B random, signed rows of a Hadamard transform.

    Rows are padded with zeros to a power of two. B = 1 is the SRHT.

    Parameters
    ----------
    n_features, n_components, seed
        See `Sketch`.
    bucket_size : int
        B.
    flip_signs : bool
        Flip the sign of each feature at random first. Without that the matrix keeps the norms
        of sparse vectors only.
    """

    method = "hashed-hadamard"

    def _describe(self) -> HashSpec:
        return self._buckets(self._padded_length, self.n_components)


@dataclass(frozen=True, kw_only=True)
class FastJL(_Hadamard):
    """Keeps ℓ2 distances with Ailon and Chazelle's P H D, where P is sparse and Gaussian.

    Parameters
    ----------
    n_features, n_components, seed
        See `Sketch`.
    density : float, optional
        The share of nonzeros in a row of P, in (0, 1]. With n padded to 2**k, the default
        gives a row k**2 / 4 of them, and at least 8.
    """

    density: float = None  # type: ignore[assignment]  # A float once constructed.

    method = "fast-jl"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(density=self._checked_density(self.density))

    def _checked_density(self, value: object) -> float:
        length = self._padded_length
        highest = min(1.0, largest_bucket(self.n_components) / length)
        if value is None:
            return min(highest, max(8, (length.bit_length() - 1) ** 2 // 4) / length)
        density = _checks.real("density", value)
        if not 0 < density <= highest:
            nearest = highest if density > 0 else 1 / length
            raise ValueError(
                f"density={density:g} is outside (0, {highest:g}]; "
                f"the nearest valid value is {nearest}"
            )
        return density

    def _describe(self) -> HashSpec:
        length, m = self._padded_length, self.n_components
        size = max(1, round(self.density * length))
        spec = HashSpec(self.seed, self.n_features, length, m, size, True, (m * size) ** -0.5)
        return spec._replace(sampling=Sampling.STRATIFIED, weights=Weights.GAUSSIAN)
