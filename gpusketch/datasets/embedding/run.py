"""One run from start to end: open, plan, sketch, publish."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from gpusketch import _checks
from gpusketch.arrays import DType
from gpusketch.backends import NAMES
from gpusketch.datasets.common import log
from gpusketch.datasets.embedding import cluster, sidecar
from gpusketch.datasets.embedding.batching import batch_shape
from gpusketch.datasets.embedding.engines import choose_backend
from gpusketch.datasets.embedding.journal import Journal
from gpusketch.datasets.embedding.pipeline import Job, run_batches
from gpusketch.datasets.embedding.progress import progress_bar
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.source import Source, resolve
from gpusketch.datasets.reading.table import BadInput
from gpusketch.datasets.writing import output as outputs
from gpusketch.datasets.writing.workspace import Workspace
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


class _Plan(NamedTuple):
    job: Job
    journal: Journal
    result: EmbedResult


def run(
    inputs: Any, recipe: Recipe, output: Path, options: ReadOptions, settings: Settings
) -> EmbedResult:
    """`embed`, where the sketch may also be made once the data's size is known."""
    outputs.output_format(output)
    _checks.choice("backend", settings.backend, NAMES)
    source = resolve(inputs)
    with outputs.naming(output), Workspace(output, source.paths, settings.force) as workspace:
        if not workspace.was_published:
            workspace.check_replaceable()
        data, sketch = _open(source, recipe, options)
        with data:
            job, journal, result = _plan(source, data, sketch, workspace, settings)
            if workspace.was_published:
                workspace.clear()
                return result
            with _keeping_work(workspace):
                _sketch(source, job, journal, settings)
                _publish(source, job, workspace)
    return result


def _open(source: Source, recipe: Recipe, options: ReadOptions) -> tuple[Dataset, Sketch]:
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


def _plan(
    source: Source, data: Dataset, sketch: Sketch, workspace: Workspace, settings: Settings
) -> _Plan:
    """Choose the back end and the batches, or take them over from an unfinished run."""
    workspace.check_leftovers(sketch, data.roles)
    if settings.client is None:
        backend, budget = choose_backend(settings.backend)
    else:
        cluster.check_source(source, data)
        backend, budget = cluster.backend_of_workers(settings.client, settings.backend)
    # These keys are stored. The release is not among them: a run must survive an upgrade.
    identity = {
        "input": source.stamps,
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
    return _Plan(Job(data, sketch, backend, store, journal.batch.columns), journal, result)


@contextlib.contextmanager
def _keeping_work(workspace: Workspace) -> Iterator[None]:
    try:
        yield
    except BadInput:
        workspace.keep = False  # The input has to change, and then nothing here can be resumed.
        raise
    finally:
        if workspace.keep:
            log.info("the work so far is kept in %s; run again to resume", workspace.folder)


def _sketch(source: Source, job: Job, journal: Journal, settings: Settings) -> None:
    sketch, store = job.sketch, job.store
    sizes = f"{sketch.n_features:,} features to {sketch.n_components:,}"
    log.info("%s, %s, on the %s back end", sketch.method, sizes, job.backend)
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


def _publish(source: Source, job: Job, workspace: Workspace) -> None:
    if source.has_changed():
        raise BadInput("an input changed while it was being read; run again")
    outputs.finish(
        workspace, job.store, sidecar.describe(job.sketch, job.dataset, job.store, source)
    )
