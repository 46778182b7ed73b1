"""What the transform sketches share: flip signs, transform, then sum rows into buckets."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusketch import _checks
from gpusketch.arrays import Array, Csr
from gpusketch.backends.interface import Backend
from gpusketch.backends.specs import HashSpec, Purpose
from gpusketch.operators.base import Sketch

MAX_SAMPLES = 2**27
MAX_BUCKET_SIZE = 2**20

# A sampled entry computed from its formula costs about as much as this many transformed ones.
FORMULA_COST = 8


class Transformed(Sketch):
    @abstractmethod
    def _describe(self) -> HashSpec: ...

    @abstractmethod
    def _transform_entries(self, backend: Backend, rows: Array, columns: Array) -> Array:
        """U[rows, columns] in double precision, for index arrays that broadcast."""

    @cached_property
    def _spec(self) -> HashSpec:
        return self._describe()

    def _columns(self, backend: Backend, indices: Array, out: Array) -> None:
        spec = self._spec
        rows, weights = backend.hash_samples(spec)
        step = max(1, backend.TRANSFORM_BYTES // (16 * rows.size))

        def generate(first: int) -> None:
            columns = indices[first : first + step]
            entries = self._transform_entries(backend, rows, columns[:, None, None])
            sums = (entries * weights).sum(axis=2) * spec.scale
            if spec.flip_signs:
                sums *= backend.random_signs(spec.seed, Purpose.FLIPS, columns)[:, None]
            out[first : first + step] = sums.view(np.float64)

        backend.for_each(generate, range(0, len(indices), step))

    def _apply_csr(self, backend: Backend, X: Csr, offset: int, out: Array) -> None:
        """Rows pass through bounded scratch where that is cheaper than generating columns."""
        spec, (n_rows, width) = self._spec, X.shape
        n_samples = spec.n_buckets * spec.bucket_size
        by_columns = FORMULA_COST * min(len(X.data), width) * n_samples
        by_transform = n_rows * (width + n_samples)
        window = 4 * backend.STAGE_BYTES // out.itemsize
        if by_columns < by_transform or (width > window and self._min_rows is None):
            super()._apply_csr(backend, X, offset, out)
        elif width > window:
            out.fill(0)
            part = backend.xp.empty_like(out)
            for first in range(0, width, window):
                columns = X.columns(first, min(first + window, width), backend.xp)
                self._apply_csr(backend, columns, offset + first, part)
                out += part
        else:
            step = min(max(1, window // (4 * width)), n_rows)
            scratch = backend.xp.empty((step, width), out.dtype)
            for start in range(0, n_rows, step):
                stop = min(start + step, n_rows)
                backend.csr_to_rows(X.rows(start, stop), scratch[: stop - start])
                self._apply(backend, scratch[: stop - start], offset, out[start:stop])

    def _probe(self, backend: Backend, columns: Array) -> list[Array]:
        spec = self._spec
        head = spec._replace(n_buckets=min(spec.n_buckets, max(1, 64 // spec.bucket_size)))
        return [
            *backend.hash_samples(head),
            backend.random_signs(spec.seed, Purpose.FLIPS, columns),
        ]


@dataclass(frozen=True, kw_only=True)
class Hashed(Transformed):
    bucket_size: int = 8
    flip_signs: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        largest = largest_bucket(self.n_components)
        why = "it is at most 2**20, and n_components * bucket_size at most 2**27"
        self._set(
            bucket_size=_checks.integer("bucket_size", self.bucket_size, 1, largest, why),
            flip_signs=_checks.flag("flip_signs", self.flip_signs),
        )

    def _buckets(self, length: int, n_buckets: int) -> HashSpec:
        scale = (n_buckets * self.bucket_size) ** -0.5
        return HashSpec(
            self.seed, self.n_features, length, n_buckets, self.bucket_size, self.flip_signs, scale
        )


def largest_bucket(n_components: int) -> int:
    return min(MAX_BUCKET_SIZE, MAX_SAMPLES // n_components)
