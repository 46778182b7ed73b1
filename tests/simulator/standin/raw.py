"""``RawModule`` and ``RawKernel``, which run in the simulator."""

import functools
from collections import Counter

import numpy as np

from .. import devices
from ..errors import ArgumentFault, LaunchFault
from ..launch import Launch, Module, Pointer
from ..nvrtc import CompileError, compile_cuda
from . import real
from .array import ndarray, wrap
from .hardware import machine

_PYTHON_SCALARS = {bool: np.bool_, int: np.int64, float: np.float64, complex: np.complex128}
_NOT_FOUND = 500


class RawModule:
    def __init__(self, code=None, *, options=(), backend="nvrtc", name_expressions=None):
        if not isinstance(code, str) or not isinstance(options, tuple):
            raise TypeError("code must be a str, and options a tuple")
        self.code, self.options, self.backend = code, options, backend
        self.name_expressions = None if name_expressions is None else tuple(name_expressions)
        self._loaded, self._opted_in = {}, {}

    def _module(self):
        gpu = machine.gpu
        if gpu not in self._loaded:
            names, architecture = self.name_expressions or (), gpu.architecture
            try:
                compiled = compile_cuda(self.code, self.options, names, architecture.name)
            except CompileError as error:
                failure = real.cupy.cuda.compiler.CompileException
                raise failure(str(error), self.code, "kernel.cu", self.options) from None
            self._loaded[gpu] = Module(compiled, architecture)
        return self._loaded[gpu]

    def compile(self, log_stream=None):
        self._module()

    def get_function(self, name):
        module = self._module()
        if module.compiled.names.get(name, name) not in module.kernels:
            raise real.cupy.cuda.driver.CUDADriverError(_NOT_FOUND)
        kernel = RawKernel(self.code, name, self.options)
        kernel._owner = self
        return kernel


def _argument(value):
    if isinstance(value, ndarray):
        if value._allocation.gpu is not machine.gpu:
            raise ArgumentFault(f"an argument is on device {value.device.id}, not the current one")
        extent = value._extent() if value.size else (0, 0)
        return Pointer(value.data.ptr, value._allocation.data, *extent)
    if value is None:
        raise ArgumentFault("None is a wild pointer in CuPy 13; pass numpy.uintp(0)")
    if type(value) in _PYTHON_SCALARS:
        return _PYTHON_SCALARS[type(value)](value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size == 1):
        return value
    raise TypeError(f"Unsupported type {type(value)}")


def _passed_by_address(arguments):
    """Return as byte arrays the views that integers or structures point into."""
    words = [
        word
        for value in arguments
        if not isinstance(value, Pointer) and value.dtype.kind in "iuV" and value.nbytes % 8 == 0
        for word in np.frombuffer(value.tobytes(), np.uint64).tolist()
        if 1 << 20 < word < 1 << 48
    ]
    return [
        wrap(allocation.data[low:high], allocation)
        for word, count in Counter(words).items()
        if (allocation := machine.allocation_at(word))
        for low, high in allocation.extents_at(word, count)
    ]


class RawKernel:
    def __init__(self, code, name, options=(), backend="nvrtc"):
        self.code, self.name, self.options = code, name, options
        self._owner = RawModule(code, options=options, backend=backend)

    def __call__(self, grid, block, args, *, shared_mem=0, stream=None):
        if not (isinstance(grid, tuple) and isinstance(block, tuple)):
            raise TypeError("grid and block must be tuples")
        if stream is not None and stream.device_id not in (-1, machine.current.device):
            raise LaunchFault(f"{self.name} was launched on a stream of another device")
        with machine.lock:
            arguments = [_argument(value) for value in args]
            indirect = _passed_by_address(arguments)
            grid, block = tuple(map(int, grid)), tuple(map(int, block))
            prepare = functools.partial(
                Launch,
                self._owner._module(),
                self.name,
                grid,
                block,
                arguments,
                int(shared_mem),
                [_argument(array) for array in indirect],
            )
            launch = prepare()
            machine.record(lambda: prepare().run(), stream)
            launch.check_limits(self.max_dynamic_shared_size_bytes)
            machine.launches.append(self.name)
            self._run(launch)
            arrays = [a for a in (*args, *indirect) if isinstance(a, ndarray) and a.size]
            written = [a for a in arrays if launch.buffer_of(a).was_written]
            machine.submit(arrays, written, stream, is_kernel=True)

    @staticmethod
    def _run(launch):
        chosen = None
        if machine.sampling:
            chosen = machine.sampling(launch)
            # Earlier launches may have run only some of their blocks.
            for buffer in launch.memory.buffers:
                buffer.may_be_unwritten = True
        launch.run(chosen, count=chosen is not None)

    @property
    def shared_size_bytes(self):
        return self._owner._module().compiled.resources(self.name).shared_bytes

    @property
    def max_dynamic_shared_size_bytes(self):
        default = devices.DEFAULT_SHARED_BYTES - self.shared_size_bytes
        return self._owner._opted_in.get((machine.gpu, self.name), default)

    @max_dynamic_shared_size_bytes.setter
    def max_dynamic_shared_size_bytes(self, nbytes):
        most = machine.gpu.architecture.shared_bytes - self.shared_size_bytes
        if nbytes > most:
            raise LaunchFault(f"{self.name} asks for {nbytes} bytes of shared memory, of {most}")
        self._owner._opted_in[machine.gpu, self.name] = nbytes
