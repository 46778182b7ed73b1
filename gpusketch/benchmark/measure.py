"""Check a case, then time it."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusketch.arrays import Array, is_on_device, namespace, to_host
from gpusketch.backends.cpu.threads import for_spans
from gpusketch.benchmark import memory, timing
from gpusketch.benchmark.cases import COPY, Case, Entry, Run
from gpusketch.diagnostics.devices import describe_gpu

_TOLERANCES = {"float64": 1e-11, "float32": 1e-4, "float16": 1e-4, "bfloat16": 1e-4}
_ROUNDING = {"float16": 2**-11, "bfloat16": 2**-8}
_SMALL_BYTES = 1 << 20
_PEER_TOLERANCE = 2e-2  # cuBLAS multiplies half floats as half floats.


@dataclass(frozen=True)
class Result:
    workload: str
    method: str
    path: str | None
    shape: dict[str, Any]
    relative_error: float
    seconds: float
    """On a GPU, the time of the kernels alone."""
    python_seconds: float | None
    """On a GPU, how long the call keeps the host."""
    seconds_with_transfers: float | None
    rows_per_second: float
    gigabytes_per_second: float
    read_once_seconds: float
    multiple_of_read_once: float
    working_bytes: int
    peer_seconds: dict[str, float]
    speedups: dict[str, float]
    gpu: dict[str, Any] | None
    """NVML's reading of clocks and memory straight after the runs, when the pool is at its peak."""


def check(case: Case) -> dict[str, float]:
    """Run everything once, which also warms it up, and refuse to time a wrong result."""
    errors, dtype = {}, case.shape.dtype
    tolerance = _TOLERANCES[dtype] + case.has_narrow_result * _ROUNDING.get(dtype, 0)
    for method, entry in case.entries.items():
        case.reset()
        errors[method] = entry.error()
        if not errors[method] <= tolerance:
            raise RuntimeError(f"{case.name}, {method}: relative error {errors[method]:.2g}")
        _check_same_matrix(case, entry)
    rivals = [run for entry in case.entries.values() for run in entry.rivals.values()]
    for run in dict.fromkeys([*case.peers.values(), *rivals]):
        case.reset()
        run()
    return errors


def _check_same_matrix(case: Case, entry: Entry) -> None:
    others = dict(entry.peers)
    if entry.run_with_transfers and not others:
        entry.run_with_transfers()
    elif entry.run_with_transfers:
        others["the run with transfers"] = entry.run_with_transfers
    for name, run in others.items():
        ours = to_host(entry.run())
        if not np.linalg.norm(to_host(run()) - ours) <= _PEER_TOLERANCE * np.linalg.norm(ours):
            raise RuntimeError(f"{case.name}: {name} gives another result than gpusketch")


def _read_span(array: Array, start: int, stop: int) -> None:
    array[start:stop].max()


def _readers(inputs: tuple[Any, ...]) -> dict[str, Run]:
    """Ways to read the input once; the fastest stands for the limit."""
    xp = namespace(inputs[0])
    flat = [array.ravel(order="F" if array.flags.f_contiguous else "C") for array in inputs]

    # NumPy compares half floats far more slowly than memory delivers them.
    numbers = [array.view(np.int16) if array.itemsize == 2 else array for array in flat]

    def maximum() -> None:
        for array in numbers:
            if is_on_device(array):
                array.max()
            else:
                for_spans(functools.partial(_read_span, array), len(array), 0.1)

    readers: dict[str, Run] = {"maximum": maximum}
    if len(flat) == 1 and flat[0].itemsize >= 4 and len(flat[0]) % 4096 == 0:
        ones = xp.ones(4096, flat[0].dtype)
        readers["product"] = lambda: flat[0].reshape(-1, 4096) @ ones
    return readers


def measure(case: Case, repeats: int) -> list[Result]:
    on_gpu = is_on_device(case.inputs[0])
    errors = check(case)
    runs: dict[tuple[str, str], Run] = {
        ("read", k): run for k, run in _readers(case.inputs).items()
    }
    if on_gpu:
        runs["peer", COPY] = lambda: [array.copy(order="K") for array in case.inputs]
    for run in runs.values():
        run()
    runs |= {("peer", name): run for name, run in case.peers.items()}
    for method, entry in case.entries.items():
        runs["ours", method] = entry.run
        runs |= {(method, name): run for name, run in (entry.peers | entry.rivals).items()}
        if entry.run_with_transfers:
            runs["transfers", method] = entry.run_with_transfers

    if on_gpu:
        python = timing.medians(runs, repeats, timing.python_seconds, case.reset)
        leads = {run: python[key] for key, run in runs.items()}
        # A run with transfers ends on the host, so the host's clock has its whole time.
        queued = {key: run for key, run in runs.items() if key[0] != "transfers"}
        times = python | timing.medians(
            queued, repeats, lambda run: timing.device_seconds(run, leads[run]), case.reset
        )
    else:
        is_small = sum(array.nbytes for array in case.inputs) < _SMALL_BYTES
        clock = timing.repeated_host_seconds if is_small else timing.settled_host_seconds
        python, times = {}, timing.medians(runs, repeats, clock, case.reset)
    gpu = dataclasses.asdict(describe_gpu()) if on_gpu else None
    working_bytes = memory.device_working_bytes if on_gpu else memory.host_working_bytes
    read_once = min(seconds for (group, _), seconds in times.items() if group == "read")

    results = []
    for method, entry in case.entries.items():
        seconds = times["ours", method]
        peers = {name: time for (group, name), time in times.items() if group in ("peer", method)}
        result = Result(
            workload=case.name,
            method=method,
            path=entry.path,
            shape=dataclasses.asdict(case.shape),
            relative_error=errors[method],
            seconds=seconds,
            python_seconds=python.get(("ours", method)),
            seconds_with_transfers=times.get(("transfers", method)),
            rows_per_second=case.shape.rows / seconds,
            gigabytes_per_second=sum(array.nbytes for array in case.inputs) / seconds / 1e9,
            read_once_seconds=read_once,
            multiple_of_read_once=seconds / read_once,
            working_bytes=working_bytes(entry.run_cold, case.inputs),
            peer_seconds=peers,
            speedups={name: time / seconds for name, time in peers.items()},
            gpu=gpu,
        )
        results.append(result)
    return results
