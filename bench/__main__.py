"""``gpusketch bench``, by default on the CPU, for every kind, and into ``bench-results/``."""

import sys

import typer

from gpusketch.cli import app

_DEFAULTS = {"workloads": ["kinds"], "backend": "cpu", "json": "bench-results/results.json"}


def main(arguments: list[str] | None = None) -> None:
    command = typer.main.get_command(app).commands["bench"]
    command.context_settings["help_option_names"] = ["-h", "--help"]
    try:
        command.main(arguments, "python -m bench", default_map=_DEFAULTS)
    except SystemExit as stop:
        if stop.code:
            raise


if __name__ == "__main__":
    try:
        main()
    except (ValueError, TypeError, OSError, MemoryError, ImportError, RuntimeError) as error:
        sys.exit(f"error: {error}")
