"""The memory that one call needs beyond its input and its output."""

import re
import tracemalloc
from pathlib import Path
from typing import Any

from gpusketch.benchmark.cases import Run


def _new_bytes(result: Any, inputs: tuple[Any, ...]) -> int:
    return 0 if any(result is array for array in inputs) else int(result.nbytes)


def host_working_bytes(run: Run, inputs: tuple[Any, ...]) -> int:
    """The larger of NumPy's peak allocations and, on Linux, the growth of resident memory."""
    try:
        Path("/proc/self/clear_refs").write_text("5")  # Resets the resident peak.
        before = _resident_peak()
    except OSError:
        before = None
    tracemalloc.start()
    result = run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if before is not None:
        peak = max(peak, _resident_peak() - before)
    return max(0, peak - _new_bytes(result, inputs))


def _resident_peak() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def device_working_bytes(run: Run, inputs: tuple[Any, ...]) -> int:
    """The growth of CuPy's pool, which keeps whatever a call frees."""
    import cupy

    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()
    before = pool.total_bytes()
    result = run()
    return max(0, int(pool.total_bytes() - before) - _new_bytes(result, inputs))
