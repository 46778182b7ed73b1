"""Compile CUDA C++ with the NVRTC wheel, which needs no driver, and cache the result on disk."""

import ctypes
import functools
import hashlib
import importlib.machinery
import json
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

CACHE = Path(os.environ.get("GPUSKETCH_PTX_CACHE", Path(__file__).parents[2] / ".ptx_cache"))


class CompileError(Exception):
    """NVRTC refused the source; the message is its log."""


@dataclass(frozen=True)
class Resources:
    """What ptxas reports for one kernel."""

    registers: int
    spill_bytes: int
    local_bytes: int
    shared_bytes: int


@dataclass(frozen=True)
class Compiled:
    """PTX, the compiler's log, and the mangled name of each name expression."""

    ptx: str
    log: str
    names: dict

    def resources(self, name):
        """Return what the kernel with this name or name expression uses."""
        entry = f"Compiling entry function '{self.names.get(name, name)}'"
        if entry not in self.log:
            raise KeyError(f"ptxas reported nothing on {name}")
        report = self.log.split(entry)[1].split("Compiling entry function")[0]

        def figure(unit):
            found = re.search(rf"(\d+) {unit}", report)
            return int(found[1]) if found else 0

        return Resources(
            registers=figure("registers"),
            spill_bytes=figure("bytes spill stores") + figure("bytes spill loads"),
            local_bytes=figure("bytes stack frame"),
            shared_bytes=figure("bytes smem"),
        )


def _in_package(package, pattern):
    # Not find_spec, which answers from sys.modules, where the stand-in may be.
    spec = importlib.machinery.PathFinder.find_spec(package)
    roots = spec.submodule_search_locations if spec else ()
    return sorted(path for root in roots for path in Path(root).glob(pattern))


@functools.cache
def _library():
    found = _in_package("nvidia", "*/lib/libnvrtc.so.1[23]")
    if not found:
        raise ImportError('The simulator needs the NVRTC wheel: pip install ".[dev]"')
    # NVRTC opens its builtins by bare name, which only works once they are loaded.
    for builtins in found[0].parent.glob("libnvrtc-builtins.so.*"):
        ctypes.CDLL(str(builtins))
    return ctypes.CDLL(str(found[0]))


@functools.cache
def version():
    """Return NVRTC's (major, minor)."""
    major, minor = ctypes.c_int(), ctypes.c_int()
    _library().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return major.value, minor.value


@functools.cache
def _include_options():
    toolkit = [header.parent for header in _in_package("nvidia", "*/include/cuda_fp16.h")]
    bundled = _in_package("cupy", "_core/include/cupy/_cccl/libcudacxx")
    return tuple(f"-I{path}" for path in bundled + _in_package("cupy", "_core/include") + toolkit)


def _text(program, what):
    size = ctypes.c_size_t()
    getattr(_library(), f"nvrtcGet{what}Size")(program, ctypes.byref(size))
    text = ctypes.create_string_buffer(size.value)
    getattr(_library(), f"nvrtcGet{what}")(program, text)
    return text.value.decode()


def _run_nvrtc(source, options, name_expressions):
    nvrtc, program = _library(), ctypes.c_void_p()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    try:
        for expression in name_expressions:
            nvrtc.nvrtcAddNameExpression(program, expression.encode())
        encoded = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
        if nvrtc.nvrtcCompileProgram(program, len(options), encoded):
            raise CompileError(_text(program, "ProgramLog"))
        names, lowered = {}, ctypes.c_char_p()
        for expression in name_expressions:
            nvrtc.nvrtcGetLoweredName(program, expression.encode(), ctypes.byref(lowered))
            names[expression] = lowered.value.decode()
        return {"ptx": _text(program, "PTX"), "log": _text(program, "ProgramLog"), "names": names}
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))


def compile_cuda(source, options=(), name_expressions=(), arch="sm_80", *, assemble=True):
    """Compile as ``cupy.RawModule`` does, with the options that it adds.

    With ``assemble=False`` ptxas does not run, which is quicker but reports no resources.
    """
    target = [f"-arch={arch}", "--ptxas-options=-v"]
    if not assemble:
        target = [f"-arch={arch.replace('sm', 'compute')}"]
    options = [*options, "-ftz=true", *target, "--device-as-default-execution-space"]
    if not any("-std=" in option for option in options):
        options.append("--std=c++17")
    key = json.dumps([version(), source, options, list(name_expressions)])
    path = CACHE / f"{hashlib.sha256(key.encode()).hexdigest()}.json"
    if not path.exists():
        result = _run_nvrtc(source, [*options, *_include_options()], name_expressions)
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=CACHE, delete=False) as partial:
            json.dump(result, partial)
        os.replace(partial.name, path)
    return Compiled(**json.loads(path.read_text()))
