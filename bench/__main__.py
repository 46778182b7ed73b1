"""Time gpusketch beside its peers. Every result is checked before it is timed."""

import argparse
import dataclasses
import sys
from importlib.util import find_spec
from pathlib import Path

from bench import report
from bench.cases import Shape
from bench.measure import measure
from bench.workloads import WORKLOADS
from gpusketch.backends import get_backend


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a positive integer")
    return int(text)


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m bench", description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"default: {' '.join(WORKLOADS)}")
    parser.add_argument("--backend", choices=["cpu", "cuda", "reference"], default="cpu")
    parser.add_argument("--repeats", type=_positive, default=9)
    parser.add_argument("--json", type=Path, default=Path("bench-results/results.json"))
    parser.add_argument(
        "--plot", type=Path, help="default: beside the JSON, if Matplotlib is there"
    )
    shape = parser.add_argument_group("shape", "Each replaces that part of a workload's own shape.")
    for name in ("rows", "features", "components"):
        shape.add_argument(f"--{name}", type=_positive)
    shape.add_argument("--nnz", type=_positive, help="nonzeros a column, or rows a bucket")
    shape.add_argument("--dtype", choices=["float16", "float32", "float64"])
    shape.add_argument("--order", choices=["C", "F"])
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.workloads if name not in WORKLOADS]:
        parser.error(f"unknown workload {unknown[0]}; choose from {', '.join(WORKLOADS)}")
    return options


def main(arguments: list[str] | None = None) -> None:
    options = _parse(arguments)
    get_backend(options.backend)
    plot = options.plot or (options.json.with_suffix(".png") if find_spec("matplotlib") else None)
    for path in filter(None, [options.json, plot]):
        path.parent.mkdir(parents=True, exist_ok=True)
    names = [field.name for field in dataclasses.fields(Shape)]
    changes = {name: value for name in names if (value := getattr(options, name))}

    results = []
    for name in options.workloads or WORKLOADS:
        build, shapes = WORKLOADS[name]
        for shape in shapes[:1] if options.rows or options.features else shapes:
            case = build(dataclasses.replace(shape, **changes), options.backend)
            print(f"{name}: {case.shape}", flush=True)
            for result in measure(case, options.repeats):
                print(report.describe(result), flush=True)
                results.append(result)
            report.write_json(results, options.backend, options.json)
    if plot:
        report.write_plot(results, options.backend, plot)
    print("Wrote", " and ".join(map(str, filter(None, [options.json, plot]))))


if __name__ == "__main__":
    try:
        main()
    except (ValueError, TypeError, OSError, MemoryError, ImportError, RuntimeError) as error:
        sys.exit(f"error: {error}")
