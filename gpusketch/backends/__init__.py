"""Internal: the back ends, and the choice between them."""

import importlib
from typing import cast

from gpusketch import _checks
from gpusketch.backends.interface import Backend
from gpusketch.backends.probe import cuda_problem

NAMES = ("auto", "cpu", "cuda", "reference")
_host_backends: dict[str, Backend] = {}


def get_backend(name: str, *, on_device: bool = False) -> Backend:
    """The back end called ``name``; "auto" follows the data."""
    if name == "auto":
        name = "cuda" if on_device else "cpu"
    elif name not in NAMES:
        _checks.choice("backend", name, NAMES)
    if name == "cuda":
        if not on_device and (problem := cuda_problem()):
            raise RuntimeError(f"the cuda back end is unavailable: {problem}")
        return _load(name)
    if name not in _host_backends:
        _host_backends[name] = _load(name)
    return _host_backends[name]


def _load(name: str) -> Backend:
    return cast(Backend, importlib.import_module(f"gpusketch.backends.{name}"))
