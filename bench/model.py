"""A model of the CUDA kernels' time on an A100, from the simulator's counts. Nothing is timed.

Run ``python -m bench.model [WORKLOAD ...]``. The method is in docs/kernels.md.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import gpusketch as gs
from tests.simulator import standin
from tests.simulator.counts import SECTOR_BYTES

DRAM_BYTES_PER_SECOND = 1555e9
MULTIPROCESSORS = 108
CLOCKS_PER_SECOND = 1.41e9
INSTRUCTIONS_PER_CLOCK = 4
CACHED_BYTES = 20 << 20  # Half of the L2 cache: what any one multiprocessor sees of it.
_FILLED = 1 << 22
_TABLE_BUILDERS = "short_entries|measure_lists|fill_lists|hash_samples"

ROWS, FEATURES, COMPONENTS = 4096, 16384, 1024
LONG_FEATURES, LONG_COMPONENTS = 2**28, 8192


@dataclass(frozen=True)
class Work:
    """A call, and the large arrays that any method would have to read or write once."""

    run: Callable[[], Any]
    unavoidable: tuple[Any, ...]


@dataclass(frozen=True)
class Model:
    """The counted launches of one call."""

    launches: list[Any]
    work: Work
    result: Any

    @property
    def floor_seconds(self) -> float:
        return sum(array.nbytes for array in self.work.unavoidable) / DRAM_BYTES_PER_SECOND

    @property
    def seconds(self) -> float:
        return sum(max(bounds(launch).values()) for launch in self.launches)

    def total(self, resource: str) -> float:
        return sum(bounds(launch)[resource] for launch in self.launches)


def bounds(launch: Any) -> dict[str, float]:
    """The seconds that a launch needs of each resource."""
    clocks = MULTIPROCESSORS * CLOCKS_PER_SECOND / launch.scale
    return {
        "DRAM": _dram_bytes(launch) / DRAM_BYTES_PER_SECOND,
        "shared": launch.counts.shared_wavefronts / clocks,
        "instructions": launch.counts.warp_instructions / INSTRUCTIONS_PER_CLOCK / clocks,
    }


def _dram_bytes(launch: Any) -> float:
    """A small buffer, such as a table, stays in the L2 cache and so moves once at most."""
    total = 0.0
    for buffer in launch.memory.buffers:
        size = buffer.high - buffer.low
        for sectors in buffer.traffic.distinct_read, buffer.traffic.distinct_written:
            moved = sectors * SECTOR_BYTES * launch.scale
            total += min(moved, size) if size <= CACHED_BYTES else moved
    return total


def _apply(sketch: gs.Sketch, n_rows: int) -> Callable[[Any], Work]:
    def prepare(cupy: Any) -> Work:
        X = cupy.zeros((n_rows, sketch.n_features), np.float32)
        # The blocks that run lie here. Only the streaming kernel's counts depend on the values.
        values = np.random.default_rng(0).standard_normal(_FILLED, np.float32)
        X.reshape(-1)[:_FILLED] = cupy.asarray(values)
        return Work(lambda: sketch.apply(X), (X,))

    return prepare


def _adjoint(sketch: gs.Sketch) -> Callable[[Any], Work]:
    def prepare(cupy: Any) -> Work:
        Y = cupy.zeros((ROWS, sketch.n_components), np.float32)
        out = cupy.zeros((ROWS, sketch.n_features), np.float32)
        return Work(lambda: sketch.adjoint(Y, out=out), (out,))

    return prepare


def _fwht(length: int) -> Callable[[Any], Work]:
    def prepare(cupy: Any) -> Work:
        X = cupy.zeros((ROWS * FEATURES // length, length), np.float32)
        return Work(lambda: gs.fwht(X, out=X), (X, X))

    return prepare


def _csr(cupy: Any) -> Work:
    from cupyx.scipy.sparse import csr_matrix

    n_rows, each, sketch = 100_000, 100, gs.SparseSign(2**20, 256)
    indices = np.random.default_rng(0).integers(2**20, size=n_rows * each, dtype=np.int32)
    parts = np.ones(len(indices), np.float32), indices, np.arange(n_rows + 1, dtype=np.int32) * each
    X = csr_matrix(tuple(map(cupy.asarray, parts)), shape=(n_rows, 2**20))
    out = cupy.zeros((n_rows, 256), np.float32)
    return Work(lambda: sketch.apply(X, out=out), (X.data, X.indices, out))


WORKLOADS: dict[str, Callable[[Any], Work]] = {
    "sparse-sign": _apply(gs.SparseSign(FEATURES, COMPONENTS), ROWS),
    "sparse-binary": _apply(gs.SparseBinary(FEATURES, COMPONENTS), ROWS),
    "masked-gaussian": _apply(gs.MaskedGaussian(FEATURES, COMPONENTS), ROWS),
    "hadamard": _apply(gs.HashedHadamard(FEATURES, COMPONENTS), ROWS),
    "fwht-256": _fwht(2**8),
    "fwht-16384": _fwht(2**14),
    "fwht-1048576": _fwht(2**20),
    "csr": _csr,
    "long-sparse": _apply(gs.SparseSign(LONG_FEATURES, LONG_COMPONENTS, nnz_per_column=1), 1),
    "wide-sparse": _apply(gs.SparseSign(2**21, COMPONENTS), 12),
    "long-hadamard": _apply(gs.HashedHadamard(LONG_FEATURES, LONG_COMPONENTS), 1),
    "sparse-adjoint": _adjoint(gs.SparseSign(FEATURES, COMPONENTS)),
    "hadamard-adjoint": _adjoint(gs.HashedHadamard(FEATURES, COMPONENTS)),
}


def count(workload: str, cupy: Any, blocks: int = 1) -> Model:
    """Run the first blocks of each launch on the installed stand-in. Tables are built in full."""
    work = WORKLOADS[workload](cupy)
    with standin.machine.profile(lambda _: range(blocks), f"^(?!{_TABLE_BUILDERS})") as launches:
        result = work.run()
    return Model(launches, work, result)


def _cells(workload: str, model: Model) -> list[str]:
    main = model.launches[0]
    return [
        workload,
        *(f"{1e6 * model.total(resource):.0f}" for resource in bounds(main)),
        f"{1e6 * model.seconds:.0f}",
        f"{model.seconds / model.floor_seconds:.2f}",
        f"{main.counts.shared_wavefronts / main.counts.conflict_free_wavefronts:.2f}",
        str(main.resources.registers),
        str(main.resident_warps),
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m bench.model", description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    chosen = parser.parse_args(arguments).workloads or list(WORKLOADS)
    if unknown := [name for name in chosen if name not in WORKLOADS]:
        parser.error(f"no workload is called {unknown[0]}; choose from {', '.join(WORKLOADS)}")
    print("MODELLED for an A100 from simulator counts; not measured on a GPU. Times are in us.\n")
    print("| Workload | DRAM | Shared | Issue | Time | x floor | Conflicts | Registers | Warps |")
    print("| --- |" + " ---: |" * 8)
    with standin.installed() as cupy:
        for workload in chosen:
            print(f"| {' | '.join(_cells(workload, count(workload, cupy)))} |", flush=True)


if __name__ == "__main__":
    main()
