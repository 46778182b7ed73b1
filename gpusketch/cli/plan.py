"""``gpusketch plan``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from gpusketch.cli import options


def plan(
    n_features: Annotated[int, Option("--n-features", help="The length of a row.")],
    goal: Annotated[str, Argument(help="l2, block-norm, l1, rip, recovery or subspace.")] = "l2",
    n_samples: Annotated[int | None, Option("--n-samples", help="The number of rows.")] = None,
    within: Annotated[
        float | None, Option("--within", help="Bounds distances: 0.1 means within 10%.")
    ] = None,
    eps: Annotated[
        float | None, Option("--eps", help="Bounds p-th powers: for l2, SQUARED distances.")
    ] = None,
    distortion: Annotated[
        float | None,
        Option("--distortion", help="l1, rip, subspace: largest over smallest ratio of distances."),
    ] = None,
    sparsity: Annotated[
        int | None, Option("--sparsity", help="l1, rip, recovery: the most nonzeros in a row.")
    ] = None,
    p: Annotated[float | None, Option("--p", help="rip: the norm to keep.")] = None,
    dimension: Annotated[
        int | None, Option("--dimension", help="subspace: the dimension of the subspace.")
    ] = None,
    nonnegative: Annotated[
        bool, Option("--nonnegative", help="recovery: the signal has no negative entry.")
    ] = False,
    calibrated: Annotated[
        bool, Option("--calibrated", help="block-norm: the size from experiments, not the proof.")
    ] = False,
    method: Annotated[
        str | None,
        Option("--method", metavar="KIND", help="As in embed; by default the goal chooses."),
    ] = None,
    failure: Annotated[
        float, Option("--failure", help="The accepted chance of missing the goal.")
    ] = 0.01,
    max_components: Annotated[
        int | None, Option("--max-components", help="The largest size that you can afford.")
    ] = None,
    seed: options.Seed = None,
    nnz_per_column: Annotated[
        int | None, Option("--nnz-per-column", help="Nonzeros a column; by default planned too.")
    ] = None,
    block_size: options.BlockSize = None,
    weights: options.Weights = None,
    bucket_size: options.BucketSize = None,
    real_output: options.RealOutput = None,
    density: options.Density = None,
    save: Annotated[
        Path | None, Option("--save", metavar="FILE", help="Write the sketch, for embed --sketch.")
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Choose a sketch for a goal, and say whether its size is proved or estimated."""
    import dataclasses
    import json

    from gpusketch.analysis import planning
    from gpusketch.operators.storage import to_json

    found = planning.plan(
        goal,
        n_features=n_features,
        n_samples=n_samples,
        eps=eps,
        within=within,
        distortion=distortion,
        sparsity=sparsity,
        p=p,
        dimension=dimension,
        nonnegative=nonnegative,
        calibrated=calibrated,
        method=method,
        failure=failure,
        max_components=max_components,
        seed=seed or 0,
        nnz_per_column=nnz_per_column,
        block_size=block_size,
        weights=weights,
        bucket_size=bucket_size,
        real_output=real_output,
        density=density,
    )
    if as_json:
        sketches = {"sketch": found.sketch, "alternative": found.alternative}
        records = {name: each and json.loads(to_json(each)) for name, each in sketches.items()}
        echo(json.dumps({**dataclasses.asdict(found), **records}, indent=2))
    else:
        echo(found)
    if save is not None:
        if found.sketch is None:
            raise ValueError(f"there is no sketch to save: the request is {found.verdict}")
        if save.exists() and not force:
            raise FileExistsError(f"{save} exists; pass --force to replace it")
        found.sketch.save(save)
