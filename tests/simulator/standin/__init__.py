"""A strict stand-in for CuPy and pynvml, on top of the simulator."""

import contextlib
import sys
import types

from .hardware import machine
from .namespace import cupy, cupyx
from .nvml import pynvml

__all__ = ["installed", "machine", "modules"]

_LIBRARIES = ("cupy", "cupyx", "cupy_backends", "pynvml")
_BACKEND = "gpusketch.backends.cuda"
# The back end binds CuPy at import and caches what it learns of each device, so each set of
# simulated devices gets a copy of its own, which lasts from test to test.
_backends = {}


def modules():
    """Return every stand-in module by the name under which it is imported."""
    found, pending = {}, [(module.__name__, module) for module in (cupy, cupyx, pynvml)]
    for name, module in pending:
        found[name] = module
        pending += [
            (f"{name}.{key}", value)
            for key, value in vars(module).items()
            if isinstance(value, types.ModuleType) and key != "__original__"
        ]
    return found


def _swap(packages, replacements):
    """Replace these packages in ``sys.modules``, and return what was there."""
    prefixes = tuple(f"{package}." for package in packages)
    names = [name for name in list(sys.modules) if name in packages or name.startswith(prefixes)]
    removed = {name: sys.modules.pop(name) for name in names}
    sys.modules.update(replacements)
    return removed


def _swap_backend(replacements):
    parent_name, _, child = _BACKEND.rpartition(".")
    if parent := sys.modules.get(parent_name):
        vars(parent).pop(child, None)
        if _BACKEND in replacements:
            setattr(parent, child, replacements[_BACKEND])
    return _swap((_BACKEND,), replacements)


@contextlib.contextmanager
def installed():
    """Make ``import cupy`` give the stand-in, on a machine with one idle sm_80 device."""
    active = None

    def switch_backend(architectures):
        nonlocal active
        if architectures != active:
            _backends[active] = _swap_backend(_backends.get(architectures, {}))
            active = architectures

    originals = _swap(_LIBRARIES, modules())
    machine.on_new_devices = switch_backend
    try:
        machine.reset()
        yield cupy
        machine.synchronize()
        machine.raise_faults()
    finally:
        switch_backend(None)
        _swap(_LIBRARIES, originals)
