"""The orthonormal DCT-II of flattened signals."""

import importlib
from typing import cast

from gpusketch import arrays
from gpusketch.arrays import Array


def to_dct(signals: Array, shape: tuple[int, ...] | None) -> Array:
    return _dct(signals, shape, "dctn")


def from_dct(coefficients: Array, shape: tuple[int, ...] | None) -> Array:
    """The signals that have these DCT coefficients; the same rows if there is no basis."""
    return _dct(coefficients, shape, "idctn")


def _dct(x: Array, shape: tuple[int, ...] | None, name: str) -> Array:
    if shape is None:
        return x
    fft = importlib.import_module("cupyx.scipy.fft" if arrays.is_on_device(x) else "scipy.fft")
    axes = tuple(range(1, len(shape) + 1))
    return cast(
        Array,
        getattr(fft, name)(x.reshape(len(x), *shape), axes=axes, norm="ortho").reshape(x.shape),
    )
