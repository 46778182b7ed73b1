"""``gpusketch recover``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, echo

from gpusketch.cli import options
from gpusketch.cli.messages import remarks_shown

NOT_CONVERGED = 3


def recover(
    source: Annotated[Path, Argument(metavar="INPUT", help="Sketched rows, as embed wrote them.")],
    output: Annotated[
        Path, Argument(metavar="OUTPUT", help="The signals: .npy, .zarr, .h5, .parquet or .csv.")
    ],
    sketch: Annotated[
        Path | None,
        Option("--sketch", metavar="FILE", help="The saved sketch; INPUT.sketch.json by default."),
    ] = None,
    method: Annotated[
        str,
        Option(
            "--method", metavar="NAME", help="basis-pursuit, iht, htp, cosamp, omp, stomp or romp."
        ),
    ] = "basis-pursuit",
    sparsity: Annotated[
        int | None,
        Option(
            "--sparsity",
            help="The most nonzeros a signal. A greedy --method needs this or --noise.",
        ),
    ] = None,
    noise: Annotated[
        float, Option("--noise", help="A bound on the norm of each row's error, not its square.")
    ] = 0.0,
    noise_norm: Annotated[
        float,
        Option("--noise-norm", metavar="P", help="The lp norm of --noise: 1 or more, or inf."),
    ] = 2.0,
    nonnegative: Annotated[
        bool, Option("--nonnegative", help="The signals have no negative entry.")
    ] = False,
    real: Annotated[
        bool, Option("--real", help="The signals are real, although INPUT is complex.")
    ] = False,
    weights: Annotated[
        Path | None,
        Option(
            "--weights", metavar="FILE", help="basis-pursuit: a positive weight for each entry."
        ),
    ] = None,
    basis: Annotated[
        str | None, Option("--basis", metavar="dct", help="The signals are sparse in this basis.")
    ] = None,
    image_shape: Annotated[
        str | None,
        Option("--image-shape", metavar="HxW", help="With --basis: each row is such an image."),
    ] = None,
    tolerance: Annotated[
        float | None, Option("--tolerance", help="Relative, on the residual norm and the l1 norm.")
    ] = None,
    max_iterations: Annotated[
        int | None, Option("--max-iterations", help="The most steps for a row.")
    ] = None,
    step: Annotated[float | None, Option("--step", help="iht, htp: a fixed step.")] = None,
    backend: options.Backend = "auto",
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Get sparse signals back from their sketches.

    If a row does not converge, OUTPUT holds its best estimate and the exit status is 3.
    """
    import json

    from gpusketch.recovery.files import recover_file

    if method == "basis-pursuit" and sparsity is not None:
        echo("warning: basis-pursuit ignores --sparsity; a greedy --method uses it", err=True)
        sparsity = None
    with remarks_shown():
        report = recover_file(
            source,
            output,
            sketch,
            weights,
            noise,
            force,
            method=method,
            sparsity=sparsity,
            noise_norm=noise_norm,
            nonnegative=nonnegative,
            basis=basis,
            image_shape=None if image_shape is None else _extents(image_shape),
            real=real,
            tolerance=tolerance,
            max_iterations=max_iterations,
            step=step,
            backend=backend,
        )
    if as_json:
        echo(json.dumps(report._asdict()))
    echo(f"Wrote {output}. {report.message}", err=True)
    if not all(report.converged):
        raise Exit(NOT_CONVERGED)


def _extents(text: str) -> list[int]:
    parts = [part.strip() for part in text.lower().replace(",", "x").split("x")]
    if not all(part.isdecimal() for part in parts):
        raise ValueError(f"--image-shape {text} is not a shape such as 256x256")
    return [int(part) for part in parts]
