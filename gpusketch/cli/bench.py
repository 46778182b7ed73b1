"""``gpusketch bench``."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from gpusketch.cli import options

_STANDARD_OUTPUT = "-"


class BenchCommand(options.Command):
    """A bare --json prints the report, as it does in the other commands."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        following = [*args[1:], "--"]
        return super().parse_args(
            ctx,
            [
                f"--json={_STANDARD_OUTPUT}" if word == "--json" and after[:2] == "--" else word
                for word, after in zip(args, following, strict=False)
            ],
        )


def bench(
    workloads: Annotated[
        list[str] | None,
        Argument(
            help="By shape: showcase (the default), half, vectors, images, gradients, projector, "
            "parts, large-m, tall, small, or 'shapes' for all of those. By kind: sparse, hadamard, "
            "fwht, fourier, rotation, gaussian, csr, long, or 'kinds' for all of those.",
            show_default=False,
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        Option(metavar="KIND", help="Time this kind in place of a workload's own. Repeatable."),
    ] = None,
    rows: Annotated[int | None, Option(help="Samples, in place of a workload's own.")] = None,
    features: Annotated[int | None, Option(help="n, likewise.")] = None,
    components: Annotated[int | None, Option(help="m, likewise.")] = None,
    nnz: Annotated[int | None, Option(help="Nonzeros a column, or rows a bucket.")] = None,
    dtype: Annotated[
        str | None, Option(metavar="TYPE", help="float16, bfloat16, float32 or float64.")
    ] = None,
    order: Annotated[str | None, Option(metavar="C|F", help="The input's memory order.")] = None,
    axis: Annotated[
        int | None, Option(help="0 times sketch @ A, for A of shape (features, rows).")
    ] = None,
    backend: options.Backend = "auto",
    repeats: Annotated[int, Option(min=1, help="Turns for each timing.")] = 9,
    peers: Annotated[bool, Option(help="Also time the other libraries that are installed.")] = True,
    json: Annotated[
        Path | None, Option(metavar="[FILE]", help="Write the report as JSON, or print it.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the results; by default beside a JSON file."),
    ] = None,
) -> None:
    """Time the sketches beside their peers. Every result is checked before it is timed."""
    from gpusketch._extras import require
    from gpusketch.backends.probe import auto_problem
    from gpusketch.benchmark import report, run
    from gpusketch.benchmark.cases import Setting
    from gpusketch.benchmark.measure import measure
    from gpusketch.benchmark.workloads import BY_KIND, BY_SHAPE
    from gpusketch.diagnostics.compare import resolve_backend

    groups = {"shapes": list(BY_SHAPE), "kinds": list(BY_KIND)}
    names = [name for word in workloads or ["showcase"] for name in groups.get(word, [word])]
    shape = {"rows": rows, "features": features, "components": components, "nnz": nnz}
    given = {**shape, "dtype": dtype, "order": order, "axis": axis}
    setting = Setting(resolve_backend(backend), tuple(method or ()), peers)
    cases = run.cases(names, {k: v for k, v in given.items() if v is not None}, setting)

    prints_json = str(json) == _STANDARD_OUTPUT
    record = None if prints_json else json
    if plot:
        require("matplotlib")
    elif record and find_spec("matplotlib"):
        plot = record.with_suffix(".png")
    files = [path for path in (record, plot) if path]
    for path in files:
        path.parent.mkdir(parents=True, exist_ok=True)

    if backend == "auto" and setting.backend == "cpu":
        typer.echo(f"Not timing cuda: {auto_problem()}", err=True)
    typer.echo(f"Timing the {setting.backend} back end.", err=prints_json)
    results = []
    for case in cases:
        typer.echo(f"{case.name}: {case.shape}", err=prints_json)
        for result in measure(case, repeats):
            typer.echo(report.describe(result), err=prints_json)
            results.append(result)
        del case  # Its input is freed before the next is built.
        if record:
            record.write_text(report.to_json(results, setting.backend), encoding="utf-8")
    if prints_json:
        typer.echo(report.to_json(results, setting.backend), nl=False)
    if plot:
        report.write_plot(results, setting.backend, plot)
    if files:
        typer.echo(f"Wrote {' and '.join(map(str, files))}", err=prints_json)
