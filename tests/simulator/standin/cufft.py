"""The module ``cupy.cuda.cufft`` and ``cupyx.scipy.fftpack.get_fft_plan``, for real rows.

The real one cannot be imported without the cuFFT library, so this follows its source, cufft.pyx.
"""

import types
import warnings

import scipy.fft

from ..errors import AlignmentFault, ArgumentFault
from . import pools
from .array import call, wrap
from .hardware import machine, poison

_CONSTANTS = {"FORWARD": -1, "INVERSE": 1, "R2C": 0x2A, "C2R": 0x2C, "D2Z": 0x6A, "Z2D": 0x6C}
_DTYPE_CODES = {0x2A: "fF", 0x2C: "Ff", 0x6A: "dD", 0x6C: "Dd"}


class CuFFTError(RuntimeError):
    def __init__(self, result):
        super().__init__(f"cuFFT failed with status {result}")
        self.result = result


class Plan1d:
    """Unnormalised, as cuFFT is. The inverse destroys its input."""

    def __init__(self, nx, fft_type, batch):
        message = "Direct instantiation of cupy.cuda.cufft.Plan1d is deprecated."
        warnings.warn(message, DeprecationWarning, stacklevel=2)
        self._init(nx, fft_type, batch)

    def _init(self, nx, fft_type, batch):
        if not (0 < nx < 2**31 and 0 < batch < 2**31):
            raise OverflowError(f"a plan's length {nx} and batch {batch} must be C ints")
        self.nx, self.fft_type, self.batch = nx, fft_type, batch
        self.work_area = pools.alloc(8 * nx * batch)

    def fft(self, a, out, direction):
        for array, code in zip((a, out), _DTYPE_CODES[self.fft_type], strict=True):
            shape = self.batch, self.nx if code.islower() else self.nx // 2 + 1
            if (array.shape, array.dtype.char) != (shape, code) or not array.flags.c_contiguous:
                raise ArgumentFault(f"the plan needs a contiguous {shape} array of type '{code}'")
            if array.data.ptr % (8 if code in "fF" else 16):
                raise AlignmentFault("cuFFT needs arrays that are aligned to the complex type")
        machine.submit(writes=[wrap(self.work_area.mem.data, self.work_area.mem)])
        if a.dtype.kind == "f":
            out[...] = call(scipy.fft.rfft, (a,), {})
        else:
            out[...] = call(scipy.fft.irfft, (a, self.nx), {"norm": "forward"})
            call(poison, (a,), {}, in_place=True)


def get_fft_plan(a, shape=None, axes=None, value_type="C2C"):
    """A new plan for the rows of ``a``, as from a thread whose plan cache is empty."""
    if a.ndim != 2 or axes not in (1, -1) or not a.flags.c_contiguous:
        raise ArgumentFault("the stand-in plans only for the rows of a C-contiguous matrix")
    if value_type != ("R2C" if a.dtype.kind == "f" else "C2R"):
        raise ArgumentFault(f"the stand-in has no {value_type} plan for {a.dtype}")
    length = shape or (a.shape[1] if value_type == "R2C" else 2 * a.shape[1] - 2)
    (fft_type,) = (code for code, dtypes in _DTYPE_CODES.items() if dtypes[0] == a.dtype.char)
    plan = Plan1d.__new__(Plan1d)
    plan._init(length, fft_type, len(a))
    return plan


module = types.ModuleType("cupy.cuda.cufft")
vars(module).update({f"CUFFT_{name}": value for name, value in _CONSTANTS.items()})
vars(module).update(Plan1d=Plan1d, CuFFTError=CuFFTError)
