"""A hash table restated over real numbers, for the cpu and cuda back ends."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.specs import HashSpec


def stored_samples(spec: HashSpec, rows: Array, weights: Array) -> tuple[Array, Array]:
    """From `hash_samples` on the host to places in the stored transform and their weights.

    Both have shape (n_outputs, bucket_size), so that one real gather serves every transform.
    """
    if not spec.half_spectrum:
        return rows, weights
    is_mirrored = rows > spec.length // 2
    real_places = 2 * np.where(is_mirrored, spec.length - rows, rows)
    places = np.stack([real_places, real_places + 1], axis=1)
    paired_weights = np.stack([weights, np.where(is_mirrored, -weights, weights)], axis=1)
    shape = (spec.n_outputs, spec.bucket_size)
    return places.reshape(shape), paired_weights.reshape(shape)
