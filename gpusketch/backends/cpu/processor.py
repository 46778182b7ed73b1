"""What the processor that Numba compiles for can do."""

import contextlib

from llvmlite import binding as llvm
from numba import config


def _features() -> frozenset[str]:
    listed = config.CPU_FEATURES
    if listed is None:
        with contextlib.suppress(RuntimeError):  # LLVM cannot ask every system.
            listed = llvm.get_host_cpu_features().flatten()
    present = {name[1:] for name in (listed or "").split(",") if name.startswith("+")}
    needs_avx = {name for name in present if name.startswith(("avx", "f16c", "fma"))}
    return frozenset(present if config.ENABLE_AVX else present - needs_avx)


FEATURES = _features()
_TRIPLE = llvm.get_process_triple()
IDENTITY = _TRIPLE, config.CPU_NAME or llvm.get_host_cpu_name(), sorted(FEATURES)

CONVERTS_FLOAT16 = "f16c" in FEATURES or _TRIPLE.startswith(("aarch64", "arm64"))
MASKS_HALVES = "avx512bw" in FEATURES
REGISTER_BYTES = 64 if "avx512f" in FEATURES else 32 if "avx" in FEATURES else 16
