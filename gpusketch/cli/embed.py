"""``gpusketch embed``."""

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpusketch.cli import options
from gpusketch.cli.messages import remarks_shown

if TYPE_CHECKING:
    from gpusketch.datasets.reading.dataset import Dataset
    from gpusketch.operators.base import Sketch


def embed(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT",
            help="Files, folders of shards or URLs: .npy, .npz, HDF5, .h5ad, Zarr, Parquet, Arrow, "
            "safetensors, CSV, JSON Lines, word vectors, svmlight, .mtx, .fvecs or .fbin.",
        ),
    ],
    output: Annotated[
        Path, typer.Argument(metavar="OUTPUT", help=".npy, .zarr, .h5, .parquet, .csv or .tsv.")
    ],
    dim: Annotated[
        int | None, typer.Option("--dim", metavar="M", help="The length of an embedded row.")
    ] = None,
    eps: Annotated[
        float | None,
        typer.Option(
            "--eps",
            metavar="E",
            help="Choose M to keep squared distances within a factor 1 +/- E; "
            "0.1 keeps distances within about 5%.",
        ),
    ] = None,
    sketch: Annotated[
        Path | None,
        typer.Option("--sketch", metavar="FILE", help="Reuse a saved sketch, to embed more data."),
    ] = None,
    dtype: Annotated[
        str | None,
        typer.Option(
            "--dtype",
            metavar="TYPE",
            help="Store float16, float32 or float64, or bits: the signs, packed for FAISS.",
        ),
    ] = None,
    method: options.Method = None,
    seed: options.Seed = None,
    backend: options.Backend = "auto",
    force: options.Force = False,
    scheduler: Annotated[
        str | None,
        typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster's workers."),
    ] = None,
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
    nnz_per_column: options.NnzPerColumn = None,
    p: options.P = None,
    block_size: options.BlockSize = None,
    weights: options.Weights = None,
    bucket_size: options.BucketSize = None,
    flip_signs: options.FlipSigns = None,
    real_output: options.RealOutput = None,
    density: options.Density = None,
) -> None:
    """Sketch the rows of files of any size into OUTPUT, and save OUTPUT.sketch.json.

    The inputs form one dataset. Run an interrupted command again to resume it.
    """
    started = time.perf_counter()
    keywords = {
        "method": method,
        "seed": seed,
        "nnz_per_column": nnz_per_column,
        "p": p,
        "block_size": block_size,
        "weights": weights,
        "bucket_size": bucket_size,
        "flip_signs": flip_signs,
        "real_output": real_output,
        "density": density,
    }
    given = {name: value for name, value in keywords.items() if value is not None}
    keeps_width = method == "rotation" and dim is None
    if sketch is None and (dim is None) == (eps is None) and not keeps_width:
        raise ValueError("give one of --dim, --eps and --sketch")

    from gpusketch.datasets.embedding.run import Settings, run
    from gpusketch.datasets.reading.options import ReadOptions

    reading = ReadOptions.among(locals())
    if sketch is not None and (given or (dim, eps) != (None, None)):
        _check_agreement(sketch, {"dim": dim, "eps": eps, **given})
    recipe = sketch or _Recipe(dim, eps, given)
    with remarks_shown(), _client_of(scheduler) as client:
        settings = Settings(backend, force, client, progress=True, dtype=dtype)
        result = run(inputs, recipe, output, reading, settings)
    size = " x ".join(f"{extent:,}" for extent in result.shape)
    seconds = time.perf_counter() - started
    typer.echo(f"wrote {output}: {size} {result.dtype} in {seconds:.1f} s", err=True)


class _Recipe:
    """Makes the sketch once the size of the data is known."""

    def __init__(self, dim: int | None, eps: float | None, keywords: dict[str, Any]) -> None:
        from gpusketch.operators.kinds import kind_named

        self._dim, self._eps, self._keywords = dim, eps, dict(keywords)
        self._method = kind_named(self._keywords.pop("method", "sparse-sign")).method
        if dim is not None and dim < 1:
            raise ValueError(f"--dim {dim} is too small; the nearest valid value is 1")

    def __call__(self, data: "Dataset") -> "Sketch":
        if self._eps is None:
            from gpusketch.operators.kinds import create

            dim = self._dim or data.n_features
            sketch = create(self._method, data.n_features, dim, **self._keywords)
            if dim > data.n_features:
                typer.echo(f"warning: --dim {dim} exceeds the {data.n_features} features", err=True)
            return sketch
        from gpusketch.analysis.planning import plan_embedding

        plan = plan_embedding(
            self._method, data.n_rows, data.n_features, self._eps, **self._keywords
        )
        for line in (plan.summary, *plan.notes):
            typer.echo(line, err=True)
        assert plan.sketch is not None
        return plan.sketch


def _check_agreement(path: Path, flags: dict[str, Any]) -> None:
    """A flag beside --sketch may repeat what the file says, but cannot change it."""
    from gpusketch.datasets.reading.options import flag_of
    from gpusketch.operators.storage import load, to_record

    record = to_record(load(path))
    record["dim"] = record["n_components"]
    for name, value in flags.items():
        if value is not None and value != record.get(name):
            has = f", which has {record[name]}" if name in record else ""
            raise ValueError(f"{flag_of(name)} {value} conflicts with --sketch {path}{has}")


def _client_of(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    from gpusketch.datasets.embedding.cluster import connect

    return connect(address)
