"""``gpusketch check``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from gpusketch.cli import options


def check(
    inputs: Annotated[list[str], Argument(metavar="INPUT...", help="What was embedded.")],
    output: Annotated[Path, Argument(metavar="OUTPUT", help="The finished embedding.")],
    plot: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Draw a histogram, as PNG, SVG or PDF.")
    ] = None,
    rows: Annotated[int, Option("--rows", min=2, help="The most rows to sample.")] = 1000,
    neighbours: Annotated[int, Option("--neighbours", min=1, help="Neighbours a row.")] = 10,
    norm: Annotated[
        float | None,
        Option("--norm", metavar="P", help="Measure in this lp norm, not the sketch's own."),
    ] = None,
    seed: Annotated[int, Option("--seed", min=0, help="Chooses the sample.")] = 0,
    dataset: options.Dataset = None,
    column: options.Column = None,
    drop: options.Drop = None,
    id_column: options.IdColumn = None,
    keep: options.Keep = None,
    transpose: options.Transpose = None,
    layout: options.Layout = None,
    header: options.Header = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    index_base: options.IndexBase = None,
    n_features: options.NFeatures = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Report the distortion and nearest-neighbour recall of a finished embedding.

    The input is read as OUTPUT.sketch.json says it was, so reading flags are seldom needed.
    """
    import json

    from gpusketch.analysis import embedding, histogram
    from gpusketch.cli.messages import remarks_shown
    from gpusketch.datasets.reading.options import ReadOptions

    if plot is not None:
        histogram.check_target(plot, force)
    reading = ReadOptions.among(locals())
    with remarks_shown():
        report = embedding.check(inputs, output, reading, rows, neighbours, norm, seed)
    for warning in report.warnings:
        echo(f"warning: {warning}", err=True)
    if as_json:
        echo(json.dumps(report.as_record(), indent=2))
    else:
        echo(f"{report}\n\n{histogram.as_text(report.distortion)}")
    if plot is not None:
        histogram.save(report.distortion, plot)
