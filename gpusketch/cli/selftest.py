"""``gpusketch selftest``."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpusketch.cli import options

if TYPE_CHECKING:
    from gpusketch.diagnostics.selftest import Result

_MOST_LISTED = 20


def selftest(
    backend: Annotated[
        str, typer.Option(metavar="NAME", help="cpu, cuda, or auto: a GPU if one works.")
    ] = "auto",
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="Run the KIND/DTYPE/PATH cases that match, like 'sparse-*/float32/*'. Repeatable.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Leave out the large, stream and device cases of a GPU.")
    ] = False,
    as_json: options.Json = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a JUnit XML report.")
    ] = None,
) -> None:
    """Check a back end against the reference; exit with 1 on a mismatch."""
    from rich.console import Console
    from rich.progress import track

    from gpusketch.backends.probe import auto_problem
    from gpusketch.diagnostics import selftest as suite
    from gpusketch.diagnostics.compare import resolve_backend
    from gpusketch.diagnostics.environment import describe_environment
    from gpusketch.diagnostics.gpu_cases import Sizes

    chosen = resolve_backend(backend)
    cases = suite.select(chosen, only or [], None if quick else Sizes())
    if junit:
        junit.write_bytes(b"")  # A bad path fails now, and no stale report outlives a crash.
    environment = describe_environment()  # A kernel fault would make CUDA unable to answer.
    if backend == "auto" and chosen == "cpu":
        typer.echo(f"Not testing cuda: {auto_problem()}", err=True)
    console = Console(stderr=True)
    shown = track(
        cases, "Testing", console=console, transient=True, disable=not console.is_terminal
    )
    results = [suite.run(case) for case in shown]
    counts = suite.tally(results)
    if junit:
        junit.write_bytes(suite.to_junit(chosen, results))
    if as_json:
        typer.echo(json.dumps(suite.to_record(chosen, results, environment), indent=2))
    else:
        _print_table(results)
        _print_exceptions(results)
        typer.echo(f"{chosen}: " + ", ".join(f"{n} {status}" for status, n in counts.items()))
    if counts["failed"]:
        raise typer.Exit(1)


def _print_table(results: "list[Result]") -> None:
    cells: dict[str, dict[str, list[Result]]] = {}
    for result in results:
        cells.setdefault(result.case.kind, {}).setdefault(result.case.dtype, []).append(result)
    dtypes = list(dict.fromkeys(result.case.dtype for result in results))
    rows = [["Largest relative error", *dtypes]]
    rows += [
        [kind, *(_cell(row.get(dtype, [])) for dtype in dtypes)] for kind, row in cells.items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *figures in rows:
        typer.echo("  ".join([label.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]))


def _cell(results: "list[Result]") -> str:
    if any(result.status == "failed" for result in results):
        return "FAILED"
    errors = [result.error for result in results if result.error is not None]
    return f"{max(errors):.1e}" if errors else "-"


def _print_exceptions(results: "list[Result]") -> None:
    for status in ("skipped", "failed"):
        found = [result for result in results if result.status == status]
        for result in found[:_MOST_LISTED]:
            typer.echo(f"{status} {result.case.name}: {result.message}")
        if len(found) > _MOST_LISTED:
            typer.echo(f"and {len(found) - _MOST_LISTED} more {status}; --json lists them all")
