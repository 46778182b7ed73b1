"""``gpusketch info``."""

import json
from collections.abc import Iterator
from typing import Any

import typer

from gpusketch.cli import options


def info(as_json: options.Json = False) -> None:
    """Show versions, back ends and GPUs, or why CUDA is unusable."""
    from gpusketch.diagnostics.environment import describe_environment

    report = describe_environment()
    if as_json:
        typer.echo(json.dumps(report, indent=2))
        return
    for label, text in _lines(report):
        typer.echo(f"{label:<11}{text}")


def _lines(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    cuda = report["cuda"]
    yield "gpusketch", report["gpusketch"]
    yield "Python", f"{report['python']} on {report['platform']}"
    yield "libraries", ", ".join(f"{name} {found}" for name, found in report["libraries"].items())
    yield "back ends", ", ".join(name for name, works in report["backends"].items() if works)
    if cuda["driver"]:
        yield "driver", cuda["driver"]
    if cuda["problem"]:
        yield "CUDA", f"unusable: {cuda['problem']}"
    else:
        yield "CUDA", f"up to {cuda['driver_supports']} in the driver, NVRTC {cuda['nvrtc']}"
    for problem in cuda["library_problems"]:
        yield "", problem
    yield "extra", f"{cuda['extra']} suits this machine: {cuda['extra_reason']}"
    for gpu in report["gpus"]:
        shown = {key: "?" if value is None else value for key, value in gpu.items()}
        for key in ("memory_bytes", "memory_used_bytes"):
            shown[key] = "?" if gpu[key] is None else f"{gpu[key] / 2**30:.1f}"
        for position, template in enumerate(_GPU_LINES):
            yield "" if position else f"GPU {gpu['index']}", template.format_map(shown)


_GPU_LINES = (
    "{name} at {pci_bus_id}, compute capability {compute_capability}, {multiprocessors} SMs",
    "{memory_used_bytes} of {memory_bytes} GiB in use, {utilization_percent}% busy, "
    "power limit {power_limit_watts} W",
    "SM clock {sm_clock_mhz} of {max_sm_clock_mhz} MHz, "
    "memory clock {memory_clock_mhz} of {max_memory_clock_mhz} MHz",
)
