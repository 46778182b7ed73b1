"""The modules ``cupy`` and ``cupyx``: NumPy's functions, where real CuPy has them too."""

import functools
import types

import numpy as np
import scipy.fft

from . import creation, cufft, pools, raw, real, runtime, sparse
from .array import SCALARS, call, call_ufunc, ndarray
from .hardware import poison

_ANSWER_ON_HOST = {
    *("broadcast_shapes", "can_cast", "iscomplexobj", "isdtype", "isrealobj", "isscalar"),
    *("issubdtype", "may_share_memory", "ndim", "promote_types", "result_type", "shape"),
    *("shares_memory", "size"),
}
_NEED_NO_ARRAY = {
    *("arange", "eye", "fftfreq", "full", "identity", "indices", "linspace", "logspace", "ones"),
    *("rfftfreq", "tri", "tril_indices", "triu_indices", "einsum", "diag_indices"),
}
_IN_PLACE = {"copyto", "fill_diagonal", "place", "put", "put_along_axis", "putmask"}


class _Ufunc:
    def __init__(self, ufunc, original):
        self._ufunc, self._original = ufunc, original

    def __call__(self, *args, **kwargs):
        real.check_call(self._original, len(args), tuple(kwargs))
        return call_ufunc(self._ufunc, args, kwargs)

    def outer(self, A, B):
        return call(self._ufunc.outer, (A, B), {})


def _on_host(function):
    def answer(*args, **kwargs):
        return function(*(a._host if isinstance(a, ndarray) else a for a in args), **kwargs)

    return answer


def _on_device(function, original, name):
    def compute(*args, **kwargs):
        real.check_call(original, len(args), tuple(kwargs))
        if args and name not in _NEED_NO_ARRAY:
            first = args[0][0] if isinstance(args[0], list | tuple) and args[0] else args[0]
            if isinstance(first, SCALARS):
                raise TypeError(f"cupy.{name} needs a device array, not {type(args[0])}")
        if name in ("partition", "argpartition") and isinstance(args[1], np.integer):
            raise TypeError("kth must be a Python int, or a sequence")
        return call(function, args, kwargs, in_place=name in _IN_PLACE)

    return compute


def _wrapping(source, original, adapt=lambda function: function):
    """Return the fallback that makes a module's names from those of a NumPy or SciPy module."""

    def make(name):
        value, counterpart = getattr(source, name, None), getattr(original, name)
        if value is None or isinstance(value, types.ModuleType):
            return None
        if name in _ANSWER_ON_HOST:
            return _on_host(value)
        if value is counterpart:
            return value
        if isinstance(value, np.ufunc):
            return _Ufunc(value, counterpart)
        return _on_device(adapt(value), counterpart, name)

    return make


def _silent_when_singular(function):
    """cuSOLVER's failures reach the caller as NaN, not as LinAlgError."""

    def compute(a, *args, **kwargs):
        if a.dtype == np.float16:
            raise TypeError("float16 is not supported in linalg")
        try:
            return function(a, *args, **kwargs)
        except np.linalg.LinAlgError:
            if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
                raise
            return function(np.zeros_like(a) + np.eye(a.shape[-1], dtype=a.dtype), *args) * np.nan

    return compute if function.__name__ in ("cholesky", "inv", "solve") else function


def _overwriting(transform):
    def compute(x, *args, overwrite_x=False, plan=None, **kwargs):
        result = transform(x, *args, **kwargs)
        if overwrite_x:
            poison(x)
        return result

    return compute if transform.__name__.endswith(("fft", "fft2", "fftn", "dct")) else transform


def _like(source, original, members=(), adapt=lambda function: function):
    return real.module(original, dict(members), _wrapping(source, original, adapt))


_CREATION = "array asarray asnumpy empty empty_like from_dlpack get_array_module zeros"

cupy = _like(
    np,
    real.cupy,
    {
        **{name: getattr(creation, name) for name in _CREATION.split()},
        "asanyarray": creation.asarray,
        "newaxis": None,
        "ndarray": ndarray,
        "RawKernel": raw.RawKernel,
        "RawModule": raw.RawModule,
        "get_default_memory_pool": functools.cache(pools.MemoryPool),
        "is_available": runtime.cuda.is_available,
        "cuda": runtime.cuda,
        "fft": _like(scipy.fft, real.cupy.fft),
        "linalg": _like(np.linalg, real.cupy.linalg, adapt=_silent_when_singular),
    },
)
_scipy = {
    "fft": _like(scipy.fft, real.cupyx.scipy.fft, adapt=_overwriting),
    "fftpack": real.module(real.cupyx.scipy.fftpack, {"get_fft_plan": cufft.get_fft_plan}),
    "sparse": real.module(real.cupyx.scipy.sparse, {**sparse.CLASSES, "issparse": sparse.issparse}),
}
cupyx = real.module(
    real.cupyx,
    {
        "empty_pinned": pools.empty_pinned,
        "scipy": real.module(real.cupyx.scipy, _scipy),
    },
)
