"""Internal: the ``gpusketch`` command. Commands import their work only when they run."""

import atexit
import gc
import sys
from typing import Annotated

import typer

import gpusketch
from gpusketch.cli.bench import BenchCommand, bench
from gpusketch.cli.check import check
from gpusketch.cli.embed import embed
from gpusketch.cli.info import info
from gpusketch.cli.options import Command
from gpusketch.cli.plan import plan
from gpusketch.cli.recover import recover
from gpusketch.cli.selftest import selftest

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Plain help starts far sooner.
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(cls=Command)(embed)
app.command(cls=Command)(check)
app.command(cls=Command)(plan)
app.command(cls=Command)(recover)
app.command(cls=Command)(info)
app.command(cls=Command)(selftest)
app.command(cls=BenchCommand)(bench)


def _show_version(requested: bool) -> None:
    if requested:
        typer.echo(f"gpusketch {gpusketch.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Fast, reproducible random sketches on NVIDIA GPUs and CPUs."""


def main() -> None:
    # Importing Numba makes many objects and no garbage; collecting costs a third of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="gpusketch")
    except (ValueError, TypeError, OSError, MemoryError, ImportError, RuntimeError) as error:
        typer.echo(f"error: {_describe(error)}", err=True)
        sys.exit(1)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
