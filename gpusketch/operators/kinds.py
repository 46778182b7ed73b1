"""Sketches by name, for files, the command line and scikit-learn."""

import dataclasses
from typing import Any

from gpusketch import _checks
from gpusketch.operators.base import Sketch
from gpusketch.operators.circulant import HashedCirculant
from gpusketch.operators.dense import Achlioptas, Cauchy, Gaussian, Rademacher
from gpusketch.operators.fourier import HashedFourier
from gpusketch.operators.hadamard import FastJL, HashedHadamard
from gpusketch.operators.rotation import Rotation
from gpusketch.operators.shifted import ShiftedSign
from gpusketch.operators.sparse import MaskedGaussian, SparseBinary, SparseSign

_CLASSES: tuple[type[Sketch], ...] = (
    SparseSign,
    SparseBinary,
    MaskedGaussian,
    ShiftedSign,
    HashedHadamard,
    HashedFourier,
    HashedCirculant,
    FastJL,
    Rotation,
    Gaussian,
    Rademacher,
    Achlioptas,
    Cauchy,
)
KINDS = {kind.method: kind for kind in _CLASSES}


def kind_named(method: object) -> type[Sketch]:
    return KINDS[_checks.choice("method", method, KINDS)]


def own_keywords(method: str) -> list[str]:
    """The keywords that this kind has beyond those of every sketch."""
    shared = {field.name for field in dataclasses.fields(Sketch)}
    return [f.name for f in dataclasses.fields(kind_named(method)) if f.name not in shared]


def create(
    method: str, n_features: int, n_components: int, *, seed: int = 0, **options: Any
) -> Sketch:
    """A sketch with real output by default; an option that is None counts as not given."""
    given = {name: value for name, value in options.items() if value is not None}
    accepted = own_keywords(method)
    for name in given:
        if name not in accepted:
            takes = f"it takes {', '.join(accepted)}" if accepted else "it takes no options"
            raise ValueError(f"{name} does not apply to {method}; {takes}")
    if "real_output" in accepted:
        given.setdefault("real_output", True)
    return kind_named(method)(n_features, n_components, seed=seed, **given)
