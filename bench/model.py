"""A lower bound on the CUDA kernels' time, from the simulator's counts. Nothing is timed.

Name workloads, or describe one with the options, which also change the named ones.
The method is in docs/kernels.md.
"""

import argparse
import json
import re
import struct
from dataclasses import dataclass
from typing import Any
from unittest import mock

from bench.model_time import GPUS, Gpu, Time, time_of_launch, time_of_library_call
from bench.model_work import SHAPES, WORKLOADS, Work, Workload
from gpusketch.backends.cache import TableCache
from gpusketch.operators.kinds import KINDS
from tests.simulator import standin

_NAMED = WORKLOADS | SHAPES


@dataclass(frozen=True)
class Model:
    """The counted launches of one warm call, and what else it asked of the device."""

    gpu: Gpu
    launches: list[Any]
    library_calls: list[Any]
    work: Work
    result: Any

    @property
    def floor_seconds(self) -> float:
        """The time to read the input and write the result once."""
        n_bytes = sum(array.nbytes for array in (*self.work.inputs, self.result))
        return float(n_bytes / self.gpu.dram_bytes_per_second)

    @property
    def times(self) -> list[Time]:
        launches = [time_of_launch(launch, self.gpu) for launch in self.launches]
        return launches + [time_of_library_call(call, self.gpu) for call in self.library_calls]

    @property
    def times_floor(self) -> float:
        return sum(time.seconds for time in self.times) / self.floor_seconds


def _chosen_blocks(launch: Any, n_blocks: int) -> list[int]:
    """The first blocks, unless one must stand for sparse_tiled, whose busiest sets its time."""
    if launch.name != "sparse_tiled" or n_blocks != 1:
        return list(range(min(n_blocks, launch.blocks)))
    shares = list(launch.parameters.values())[3]
    n_steps, length, n_tiles = struct.unpack_from("qii", shares.tobytes())

    def work(block: int) -> tuple[int, int, int]:
        """Its tiles, the bands whose sums it writes, and the tiles that can refill its ring."""
        first, end = block * length, min((block + 1) * length, n_steps)
        return end - first, (end - 1) // n_tiles - first // n_tiles, first % n_tiles

    return [max(range(launch.blocks), key=work)]


def count(workload: str | Workload, cupy: Any, blocks: int = 1, gpu: Gpu = GPUS["a100"]) -> Model:
    """Run some blocks of each launch of a warm call, on the installed stand-in."""
    machine = standin.machine
    machine.configure(gpu.architecture, memory=1 << 40)
    work = (_NAMED[workload] if isinstance(workload, str) else workload).prepare(cupy)
    get = TableCache.get

    def build_in_full(cache: TableCache, key: Any, build: Any) -> Any:
        with mock.patch.object(machine, "sampling", None):
            return get(cache, key, build)

    with machine.profile(blocks=0), mock.patch.object(TableCache, "get", build_in_full):
        work.run()
    with machine.profile(lambda launch: _chosen_blocks(launch, blocks)) as launches:
        result = work.run()
    return Model(gpu, launches, machine.library_calls, work, result)


def _cells(name: str, model: Model) -> list[str]:
    times = model.times
    seconds, *busy = (sum(column) for column in list(zip(*times, strict=True))[1:])
    cells = [name, *(f"{1e6 * each:.0f}" for each in (*busy, seconds))]
    cells.append(f"{seconds / model.floor_seconds:.2f}")
    if not model.launches:
        return [*cells, "", "", ""]
    main, _ = max(zip(model.launches, times, strict=False), key=lambda pair: pair[1].seconds)
    conflicts = main.counts.shared_wavefronts / (main.counts.conflict_free_wavefronts or 1)
    return [*cells, f"{conflicts:.2f}", str(main.resources.registers), str(main.resident_warps)]


def _record(workload: Workload, model: Model) -> dict[str, Any]:
    times = model.times
    seconds = sum(time.seconds for time in times)
    return {
        **workload._asdict(),
        "gpu": model.gpu.name,
        "modelled": True,
        "times_floor": seconds / model.floor_seconds,
        "seconds": seconds,
        "floor_seconds": model.floor_seconds,
        "launches": [time._asdict() for time in times],
    }


def _gpu_name(text: str) -> str:
    name = re.sub(r"[\W_]", "", text.lower())
    return "rtx4090" if name == "4090" else name


def _positive(text: str) -> int:
    if not text.isdigit() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text} is not a positive whole number")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m bench.model", description=__doc__)
    add = parser.add_argument
    add("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(_NAMED))
    add("--method", choices=[*KINDS, "fwht"], help="default: sparse-sign")
    add("--rows", type=_positive, help="vectors to sketch (default: 4096)")
    add("--features", type=_positive, help="n, the length of each (default: 16384)")
    add("--components", type=_positive, help="m (default: 1024)")
    add("--dtype", choices=["float16", "bfloat16", "float32", "float64"], help="default: float32")
    add("--axis", type=int, choices=[0, 1, -1], help="0 for an array of features x rows")
    add("--adjoint", action="store_const", const=True, help="model the transpose")
    add("--nnz-per-column", type=_positive)
    add("--bucket-size", type=_positive)
    add("--nonzeros-per-row", type=_positive, help="make the input CSR")
    add("--gpu", type=_gpu_name, choices=GPUS, default="a100")
    add("--json", action="store_true", help="print one object for each workload")
    return parser


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    given = vars(parser.parse_args(arguments))
    changes = {name: given[name] for name in Workload._fields if given[name] is not None}
    if unknown := [name for name in given["workloads"] if name not in _NAMED]:
        parser.error(f"no workload is called {unknown[0]}; choose from {', '.join(_NAMED)}")
    chosen = {name: _NAMED[name]._replace(**changes) for name in given["workloads"]}
    if not chosen:
        described = Workload(**changes)
        chosen = {described.method: described} if changes or given["json"] else WORKLOADS
    gpu = GPUS[given["gpu"]]
    if not given["json"]:
        print(f"MODELLED lower bounds for the {gpu.name}, in us; not measured on a GPU.\n")
        print(
            "| Workload | DRAM | Shared | Issue | Time | x floor | Conflicts | Registers | Warps |"
        )
        print("| --- |" + " ---: |" * 8)
    with standin.installed() as cupy:
        for name, workload in chosen.items():
            try:
                model = count(workload, cupy, gpu=gpu)
            except (TypeError, ValueError, MemoryError) as error:
                parser.error(str(error))
            if given["json"]:
                print(json.dumps(_record(workload, model)), flush=True)
            else:
                print(f"| {' | '.join(_cells(name, model))} |", flush=True)


if __name__ == "__main__":
    main()
