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
    "Certificate": "analysis.distortion",
    "Comparison": "diagnostics.compare",
    "Distortion": "analysis.distortion",
    "EmbedResult": "datasets.embedding",
    "FastJL": "operators.hadamard",
    "Gaussian": "operators.dense",
    "HashedCirculant": "operators.circulant",
    "HashedFourier": "operators.fourier",
    "HashedHadamard": "operators.hadamard",
    "MaskedGaussian": "operators.sparse",
    "Plan": "analysis.planning",
    "Rademacher": "operators.dense",
    "RipLowerBound": "analysis.rip",
    "Recovery": "recovery.result",
    "Sketch": "operators.base",
    "SparseBinary": "operators.sparse",
    "SparseSign": "operators.sparse",
    "best_k_term_error": "analysis.norms",
    "block_norm": "analysis.norms",
    "cauchy_l1": "analysis.norms",
    "certify": "analysis.distortion",
    "compare_backends": "diagnostics.compare",
    "distortion": "analysis.distortion",
    "embed": "datasets.embedding",
    "fwht": "operators.fwht",
    "k_norm": "analysis.norms",
    "load": "operators.storage",
    "min_components": "analysis.tails",
    "plan": "analysis.planning",
    "rip_lower_bound": "analysis.rip",
    "recover": "recovery.api",
}

__all__ = [
    "Achlioptas",
    "Cauchy",
    "Certificate",
    "Comparison",
    "Distortion",
    "EmbedResult",
    "FastJL",
    "Gaussian",
    "HashedCirculant",
    "HashedFourier",
    "HashedHadamard",
    "MaskedGaussian",
    "Plan",
    "Rademacher",
    "Recovery",
    "RipLowerBound",
    "Sketch",
    "SparseBinary",
    "SparseSign",
    "best_k_term_error",
    "block_norm",
    "cauchy_l1",
    "certify",
    "compare_backends",
    "distortion",
    "embed",
    "fwht",
    "k_norm",
    "load",
    "min_components",
    "plan",
    "recover",
    "rip_lower_bound",
]

if _typing.TYPE_CHECKING:
    from gpusketch.analysis.distortion import Certificate, Distortion, certify, distortion
    from gpusketch.analysis.norms import best_k_term_error, block_norm, cauchy_l1, k_norm
    from gpusketch.analysis.planning import Plan, plan
    from gpusketch.analysis.rip import RipLowerBound, rip_lower_bound
    from gpusketch.analysis.tails import min_components
    from gpusketch.datasets.embedding import EmbedResult, embed
    from gpusketch.diagnostics.compare import Comparison, compare_backends
    from gpusketch.operators.base import Sketch
    from gpusketch.operators.circulant import HashedCirculant
    from gpusketch.operators.dense import Achlioptas, Cauchy, Gaussian, Rademacher
    from gpusketch.operators.fourier import HashedFourier
    from gpusketch.operators.fwht import fwht
    from gpusketch.operators.hadamard import FastJL, HashedHadamard
    from gpusketch.operators.sparse import MaskedGaussian, SparseBinary, SparseSign
    from gpusketch.operators.storage import load
    from gpusketch.recovery.api import recover
    from gpusketch.recovery.result import Recovery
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
