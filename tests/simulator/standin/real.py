"""Real CuPy, which imports without a driver, as the authority on names and signatures."""

import functools
import inspect
import re
import types

import cupy
import cupyx
import cupyx.scipy.fft
import cupyx.scipy.fftpack
import cupyx.scipy.sparse

__all__ = ["check_call", "cupy", "cupyx", "module", "signature"]


def _from_docstring(function):
    """Read the signature that Cython puts in the first line of a docstring."""
    found = re.match(r"[\w.]+\((.*)\)", (function.__doc__ or "").lstrip())
    if not found:
        return None
    parameters, kind = [], inspect.Parameter.POSITIONAL_OR_KEYWORD
    for text in re.sub(r"\([^)]*\)|\\", "", found[1]).split(","):
        declaration, has_default, _ = text.partition("=")
        name = (declaration.partition(":")[0].split() or ["/"])[-1]
        if name.startswith("**"):
            parameters.append(inspect.Parameter(name[2:], inspect.Parameter.VAR_KEYWORD))
        elif name.startswith("*"):
            kind = inspect.Parameter.KEYWORD_ONLY
            if name[1:]:
                parameters.append(inspect.Parameter(name[1:], inspect.Parameter.VAR_POSITIONAL))
        elif name != "/":
            default = None if has_default else inspect.Parameter.empty
            parameters.append(inspect.Parameter(name, kind, default=default))
    return inspect.Signature(parameters)


@functools.cache
def signature(function):
    """Return the signature of something in real CuPy, or None if it states none."""
    if isinstance(function, cupy.ufunc):
        inputs = ", ".join(f"x{i}" for i in range(function.nin))
        stated = f"f({inputs}, out=None, *, casting=None, dtype=None)"
        return _from_docstring(types.SimpleNamespace(__doc__=stated))
    try:
        return inspect.signature(function)
    except ValueError:
        return _from_docstring(function)


@functools.cache
def check_call(function, positional, keywords):
    """Raise TypeError unless the real function takes so many arguments and these keywords."""
    if stated := signature(function):
        try:
            stated.bind(*range(positional), **dict.fromkeys(keywords))
        except TypeError as error:
            raise TypeError(f"CuPy's {getattr(function, '__name__', function)}: {error}") from None


def module(original, members, fallback=None):
    """Return a stand-in for a real module, which has no name that the real one lacks.

    It holds ``members``, the real constants and exceptions, and what ``fallback(name)`` makes.
    """
    standin = types.ModuleType(original.__name__)
    standin.__spec__, standin.__path__, standin.__original__ = original.__spec__, [], original

    def look_up(name):
        value = vars(original).get(name)
        is_error = isinstance(value, type) and issubclass(value, Exception)
        if not (is_error or isinstance(value, int | float | str)):
            if name not in vars(original) or name.startswith("__"):
                raise AttributeError(f"module '{original.__name__}' has no attribute '{name}'")
            value = fallback(name) if fallback else None
            if value is None:
                raise AttributeError(f"the stand-in lacks {original.__name__}.{name}")
        setattr(standin, name, value)
        return value

    for name in members:
        getattr(original, name)
    vars(standin).update(members, __getattr__=look_up)
    return standin
