"""From the simulator's counts of a launch to a lower bound on its time. See docs/kernels.md."""

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

from tests.simulator.counts import SECTOR_BYTES
from tests.simulator.devices import ARCHITECTURES

INSTRUCTIONS_PER_CLOCK = 4
CLOCKS_PER_INSTRUCTION_OF_A_WARP = 2
L2_BYTES_PER_CLOCK = 32
DRAM_LATENCY_CLOCKS, L2_LATENCY_CLOCKS = 500, 200
LAUNCH_SECONDS = 2e-6


class Gpu(NamedTuple):
    """A card's published rates. Lanes and clocks are those of one multiprocessor."""

    name: str
    architecture: str
    dram_bytes_per_second: float
    clocks_per_second: float
    l2_bytes: int
    float32_lanes: int
    float64_lanes: int
    clocks_per_wavefront: int = 1

    @property
    def multiprocessors(self) -> int:
        return ARCHITECTURES[self.architecture].multiprocessors


GPUS = {
    "a100": Gpu("A100", "sm_80", 1555e9, 1.41e9, 40 << 20, 64, 32),
    "h100": Gpu("H100", "sm_90", 3352e9, 1.98e9, 50 << 20, 128, 64),
    "rtx4090": Gpu("RTX 4090", "sm_89", 1008e9, 2.52e9, 72 << 20, 128, 2),
    "t4": Gpu("T4", "sm_75", 320e9, 1.59e9, 4 << 20, 64, 2, clocks_per_wavefront=2),
}


class Time(NamedTuple):
    """The seconds of a launch, and those for which it keeps three resources busy on average."""

    name: str
    seconds: float
    dram: float
    shared: float = 0.0
    issue: float = 0.0


def time_of_launch(launch: Any, gpu: Gpu) -> Time:
    """Blocks run in waves, and a last wave that is partly empty takes its turn like any other."""
    block, n_sms = _Block(launch, gpu), gpu.multiprocessors
    resident = launch.resident_warps // math.ceil(launch.threads_per_block / 32)
    n_waves, rest = divmod(launch.blocks, resident * n_sms)
    dram_rate = gpu.dram_bytes_per_second / gpu.clocks_per_second
    clocks = n_waves * block.clocks_of_wave(resident, dram_rate / n_sms) if n_waves else 0
    if rest:
        busiest = math.ceil(rest / n_sms)
        clocks += block.clocks_of_wave(busiest, min(dram_rate * busiest / rest, L2_BYTES_PER_CLOCK))
    to_seconds = launch.blocks / n_sms / gpu.clocks_per_second
    return Time(
        launch.name,
        LAUNCH_SECONDS + clocks / gpu.clocks_per_second,
        block.dram_bytes * launch.blocks / gpu.dram_bytes_per_second,
        sum(block.shared) * to_seconds,
        sum(block.issue) * to_seconds,
    )


def time_of_library_call(call: Any, gpu: Gpu) -> Time:
    """CuPy, cuFFT and cuBLAS are taken to move each operand once, and to multiply at full rate."""
    lanes = gpu.float64_lanes if call.is_float64 else gpu.float32_lanes
    dram = call.n_bytes / gpu.dram_bytes_per_second
    issue = call.multiply_adds / (lanes * gpu.multiprocessors * gpu.clocks_per_second)
    return Time("library", LAUNCH_SECONDS + max(dram, issue), dram, 0.0, issue)


class _Block:
    """One block's phases between barriers, in clocks of its multiprocessor."""

    def __init__(self, launch: Any, gpu: Gpu) -> None:
        self.phases, self.share = launch.counts.phases, 1 / launch.blocks_run
        self.shared = [p.wavefronts * gpu.clocks_per_wavefront * self.share for p in self.phases]
        self.issue = [self._issue(phase, gpu) * self.share for phase in self.phases]
        l2 = [p.sectors * SECTOR_BYTES / L2_BYTES_PER_CLOCK * self.share for p in self.phases]
        self.work = list(map(max, self.shared, self.issue, l2))

        moved: Counter[Any] = Counter()
        for phase in self.phases:
            for transfer in phase.transfers:
                moved[transfer.buffer, transfer.is_write] += transfer.sectors * SECTOR_BYTES
        # A buffer that fits in half of the L2 cache, such as a table, crosses the bus once at most.
        self.from_dram = {}
        for (buffer, is_write), n_bytes in moved.items():
            size = buffer.high - buffer.low
            most = size / (n_bytes * launch.scale) if size <= gpu.l2_bytes // 2 else 1
            self.from_dram[buffer, is_write] = min(1, most)
        self.dram_bytes = sum(moved[key] * self.from_dram[key] for key in moved) * self.share

    @staticmethod
    def _issue(phase: Any, gpu: Gpu) -> float:
        arithmetic = phase.float32 / gpu.float32_lanes + phase.float64 / gpu.float64_lanes
        return float(max(phase.instructions / INSTRUCTIONS_PER_CLOCK, 32 * arithmetic))

    def _clocks_alone(self, dram_rate: float, has_latency: bool) -> float:
        """A phase ends when its work is done, and the loads that it computes with have arrived."""
        now = bus_is_free = 0.0
        arrivals: defaultdict[int | None, float] = defaultdict(float)
        for number, (phase, work) in enumerate(zip(self.phases, self.work, strict=True)):
            if has_latency:
                work = max(work, int(phase.by_warp.max()) * CLOCKS_PER_INSTRUCTION_OF_A_WARP)
            pace = max(self.shared[number], self.issue[number]) / max(1, phase.instructions)
            for transfer in phase.transfers:
                issued = now + pace * transfer.issued_after
                fraction = self.from_dram[transfer.buffer, transfer.is_write]
                n_bytes = transfer.sectors * SECTOR_BYTES * fraction * self.share
                bus_is_free = max(bus_is_free, issued) + n_bytes / dram_rate
                done, latency = (
                    (bus_is_free, DRAM_LATENCY_CLOCKS)
                    if fraction > 0.5
                    else (issued, L2_LATENCY_CLOCKS)
                )
                arrival = done + has_latency * latency
                arrivals[transfer.needed_in] = max(arrivals[transfer.needed_in], arrival)
            now = max(now + work, arrivals[number])
        return max(now, bus_is_free)

    def clocks_of_wave(self, n_blocks: int, dram_rate: float) -> float:
        """Blocks on one multiprocessor queue for it and for the bus: mean value analysis."""
        working, moving = sum(self.work), self.dram_bytes / dram_rate
        busy = self._clocks_alone(dram_rate, False)
        idle = self._clocks_alone(dram_rate, True) - busy
        overlapped = working + moving - busy
        # A block's time has three parts: work alone, moving alone, and both at once.
        demands, queues = [busy - moving, busy - working], [0.0, 0.0]
        for count in range(1, n_blocks + 1):
            stays = [demand * (1 + queue) for demand, queue in zip(demands, queues, strict=True)]
            cycle = idle + sum(stays)
            queues = [count * stay / cycle if cycle else 0.0 for stay in stays]
        # Latency hides behind the work of the other blocks.
        hidden = min(idle, (n_blocks - 1) * overlapped)
        return max(cycle - hidden + n_blocks * overlapped, n_blocks * max(working, moving))
