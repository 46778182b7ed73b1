"""Fast, reproducible random sketches on NVIDIA GPUs and CPUs.

The public interface is ``__all__``, ``gpusketch.sklearn``, ``gpusketch.torch`` and the command
line. Every other module is internal and free to change.
"""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"

# The names are in __init__.pyi. They load on first use, so that --help does not wait for NumPy.
__getattr__, _, _names = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if not name.startswith("_")]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
