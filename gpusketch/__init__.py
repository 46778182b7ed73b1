"""Fast, reproducible random sketches on NVIDIA GPUs and CPUs.

The public interface is ``__all__``, ``gpusketch.sklearn``, ``gpusketch.torch`` and the command
line. Every other module is internal and free to change.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

# Names load on first use, so that ``gpusketch --help`` does not wait for NumPy.
_HOMES = {
    "Achlioptas": "operators.dense",
    "Cauchy": "operators.dense",
    "FastJL": "operators.hadamard",
    "Gaussian": "operators.dense",
    "HashedCirculant": "operators.circulant",
    "HashedFourier": "operators.fourier",
    "HashedHadamard": "operators.hadamard",
    "MaskedGaussian": "operators.sparse",
    "Rademacher": "operators.dense",
    "Sketch": "operators.base",
    "SparseBinary": "operators.sparse",
    "SparseSign": "operators.sparse",
    "fwht": "operators.fwht",
    "load": "operators.storage",
}

__all__ = [
    "Achlioptas",
    "Cauchy",
    "FastJL",
    "Gaussian",
    "HashedCirculant",
    "HashedFourier",
    "HashedHadamard",
    "MaskedGaussian",
    "Rademacher",
    "Sketch",
    "SparseBinary",
    "SparseSign",
    "fwht",
    "load",
]

if _typing.TYPE_CHECKING:
    from gpusketch.operators.base import Sketch
    from gpusketch.operators.circulant import HashedCirculant
    from gpusketch.operators.dense import Achlioptas, Cauchy, Gaussian, Rademacher
    from gpusketch.operators.fourier import HashedFourier
    from gpusketch.operators.fwht import fwht
    from gpusketch.operators.hadamard import FastJL, HashedHadamard
    from gpusketch.operators.sparse import MaskedGaussian, SparseBinary, SparseSign
    from gpusketch.operators.storage import load
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gpusketch' has no attribute {name!r}")
        value = getattr(_importlib.import_module(f"gpusketch.{_HOMES[name]}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


def _unpickle(record: dict[str, _typing.Any]) -> "Sketch":
    """Stored pickles name this function, so it must never move."""
    from gpusketch.operators.storage import from_record

    return from_record(record)
