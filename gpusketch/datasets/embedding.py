"""`embed`: sketch a dataset of any size into a file."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from gpusketch import _checks
from gpusketch.arrays import DType
from gpusketch.backends import NAMES
from gpusketch.datasets import cluster, sidecar
from gpusketch.datasets import output as outputs
from gpusketch.datasets.batching import batch_shape
from gpusketch.datasets.dataset import Dataset
from gpusketch.datasets.engines import choose_backend
from gpusketch.datasets.journal import Journal
from gpusketch.datasets.opening import open_dataset, source_paths, stamps_of
from gpusketch.datasets.options import ReadOptions
from gpusketch.datasets.pipeline import Job, run_batches
from gpusketch.datasets.progress import progress_bar
from gpusketch.datasets.table import BadInput, log
from gpusketch.datasets.workspace import Workspace
from gpusketch.operators import storage
from gpusketch.operators.base import Sketch
from gpusketch.operators.lazy import result_dtype

Recipe: TypeAlias = Sketch | str | os.PathLike[str] | Callable[[Dataset], Sketch]


class Settings(NamedTuple):
    backend: str
    force: bool
    client: Any
    progress: bool


@dataclass(frozen=True, kw_only=True)
class EmbedResult:
    """What `embed` did.

    Attributes
    ----------
    shape, dtype
        Those of the output.
    backend : str
        The back end that computed it.
    resumed_rows : int
        The rows that an interrupted run had already finished.
    """

    shape: tuple[int, ...]
    dtype: DType
    backend: str
    resumed_rows: int


def embed(
    source: Any,
    sketch: Sketch | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    backend: str = "auto",
    force: bool = False,
    client: Any = None,
    progress: bool = False,
    dataset: str | None = None,
    column: str | None = None,
    drop: Sequence[str | int] | str | int | None = None,
    id_column: str | int | None = None,
    transpose: bool | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    index_base: int | None = None,
) -> EmbedResult:
    """Sketch every row of a dataset into a file, in bounded memory.

    The output appears under its name only when it is whole, beside ``OUTPUT.sketch.json``. The
    same call resumes an interrupted run on files. NaN and infinity are refused with their row and
    column. Remarks go to the logger ``"gpusketch"``.

    Parameters
    ----------
    source : path, list of paths, or array
        Files in a format of docs/files.md, which form one dataset; or a NumPy, memory-mapped,
        sparse, CuPy, PyTorch, h5py, Zarr or Dask array.
    sketch : Sketch or path
        The path of an earlier ``OUTPUT.sketch.json`` also supplies the way its input was read.
    output : path
        Ends in .npy, .zarr, .h5, .hdf5, .parquet, .csv or .tsv.
    backend : {"auto", "cpu", "cuda", "reference"}
        "auto" takes a GPU if one works.
    force : bool
        Replace an existing output, and discard an unfinished run that cannot be resumed.
    client : distributed.Client, optional
        Its workers read, sketch and write. They must see the same paths.
    progress : bool
        Show a bar if standard error is a terminal.
    dataset : str, optional
        The array to read in HDF5, .h5ad, Zarr or .npz.
    column : str, optional
        The list column to read in Parquet.
    drop : list of str or int, optional
        Columns to leave out, by name or position; negative positions count from the end.
    id_column : str or int, optional
        A column to carry into the output, not to embed.
    transpose : bool, optional
        The file's columns are the samples. ``drop`` and ``id_column`` apply first.
    header, delimiter, decimal, encoding : optional
        For text files that leave them in doubt.
    index_base : {0, 1}, optional
        The index of the first feature in svmlight files.

    Returns
    -------
    EmbedResult
    """
    if not isinstance(sketch, Sketch | str | os.PathLike):
        raise TypeError(f"sketch must be a Sketch or the path of one, not {type(sketch).__name__}")
    options = ReadOptions.among(locals())
    settings = Settings(backend, _checks.flag("force", force), client, progress)
    return run(source, sketch, Path(output), options, settings)


def run(
    source: Any, recipe: Recipe, output: Path, options: ReadOptions, settings: Settings
) -> EmbedResult:
    """`embed`, where the sketch may also be made once the data's size is known."""
    outputs.output_format(output)
    inputs = source_paths(source) or _backing_files(source)
    with outputs.naming(output), Workspace(output, inputs, settings.force) as workspace:
        if not workspace.was_published:
            workspace.check_replaceable()
        _checks.choice("backend", settings.backend, NAMES)
        data, sketch = _open(source, recipe, options)
        with data:
            workspace.check_leftovers(sketch, data.roles)
            return _embed(source, data, sketch, workspace, settings)


def _backing_files(array: Any) -> list[Path]:
    """The file behind a mapped, HDF5 or Zarr array."""
    owners = array, getattr(array, "base", None), getattr(array, "file", None)
    names = [getattr(owner, "filename", None) for owner in owners]
    names.append(getattr(getattr(array, "store", None), "root", None))
    return [Path(name) for name in names if isinstance(name, str | os.PathLike)]


def _open(source: Any, recipe: Recipe, options: ReadOptions) -> tuple[Dataset, Sketch]:
    if isinstance(recipe, Sketch):
        sketch, data = recipe, open_dataset(source, options, width=recipe.n_features)
    elif isinstance(recipe, str | os.PathLike):
        sketch = storage.load(recipe)
        data = sidecar.open_like_before(source, options, recipe, sketch.n_features)
    else:
        data = open_dataset(source, options)
        sketch = recipe(data)
    if data.n_features != sketch.n_features:
        hint = "; its columns may be the samples (--transpose)"
        raise BadInput(
            f"{data.tables[0].name} has {data.n_features} features, but the sketch takes "
            f"{sketch.n_features}{hint if data.n_rows == sketch.n_features else ''}"
        )
    return data, sketch


def _embed(
    source: Any, data: Dataset, sketch: Sketch, workspace: Workspace, settings: Settings
) -> EmbedResult:
    if settings.client is None:
        backend, budget = choose_backend(settings.backend)
    else:
        cluster.check_source(source, data)
        backend, budget = cluster.backend_of_workers(settings.client, settings.backend)
    # These keys are stored. The release is not among them: a run must survive an upgrade.
    identity = {
        "input": data.stamps,
        "way of reading the input": data.options.given(),
        "sketch": storage.to_record(sketch),
        "back end": backend,
    }
    earlier = Journal.resumed(workspace, identity, settings.force)
    journal = earlier or Journal(workspace, identity, batch_shape(data, sketch, budget))
    shape = (data.n_rows, sketch.n_components)[data.is_vector :]
    dtype = result_dtype(sketch, data.dtype)
    store = outputs.store_for(
        workspace.output, journal.folder, shape, dtype, journal.batch.rows, data.roles
    )
    resumed = store.count_rows(journal.done)
    result = EmbedResult(shape=shape, dtype=dtype, backend=backend, resumed_rows=resumed)
    if earlier is None:
        workspace.clear()
        workspace.check_replaceable()
        outputs.create_store(workspace.output, store)
    else:
        log.info("resuming: %s of %s rows are done", f"{resumed:,}", f"{data.n_rows:,}")
        if workspace.was_published:
            workspace.clear()
            return result
    sizes = f"{sketch.n_features:,} features to {sketch.n_components:,}"
    log.info("%s, %s, on the %s back end", sketch.method, sizes, backend)
    try:
        _fill(source, Job(data, sketch, backend, store, journal.batch.columns), journal, settings)
        if data.stamps is not None and data.stamps != stamps_of(source_paths(source)):
            raise BadInput("an input changed while it was being read; run again")
        outputs.finish(workspace, store, sidecar.describe(sketch, data, store, source))
    except BadInput:
        workspace.keep = False  # The input has to change, and then nothing here can be resumed.
        raise
    finally:
        if workspace.keep:
            log.info("the work so far is kept in %s; run again to resume", workspace.folder)
    return result


def _fill(source: Any, job: Job, journal: Journal, settings: Settings) -> None:
    store = job.store
    batches = [batch for batch in range(store.n_batches) if batch not in journal.done]
    done = store.count_rows(journal.done)
    bar = progress_bar("Embedding", store.n_rows, done=done, show=settings.progress)
    with bar as advance, journal.recording(store):

        def on_written(batch: int) -> None:
            journal.add(batch)
            advance(store.count_rows([batch]))

        if settings.client is None:
            run_batches(job, batches, on_written)
        elif batches:
            cluster.run_on_cluster(settings.client, source, job, batches, on_written)
