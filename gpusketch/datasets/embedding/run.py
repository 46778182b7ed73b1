"""One run from start to end: open, plan, sketch, publish."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from gpusketch import _checks
from gpusketch.arrays import DType
from gpusketch.backends import NAMES
from gpusketch.datasets.common import BadInput, Carried, log
from gpusketch.datasets.embedding import cluster, sidecar
from gpusketch.datasets.embedding.batching import batch_shape
from gpusketch.datasets.embedding.engines import choose_backend
from gpusketch.datasets.embedding.journal import LINKS, Journal
from gpusketch.datasets.embedding.pipeline import Job, run_batches
from gpusketch.datasets.embedding.progress import progress_bar
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.source import Source, Stamped, resolve
from gpusketch.datasets.writing import output as outputs
from gpusketch.datasets.writing import precision
from gpusketch.datasets.writing.stores import Store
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
    dtype: Any = None


@dataclass(frozen=True, kw_only=True)
class EmbedResult:
    """What `embed` did.

    Attributes
    ----------
    shape, dtype
        Those of the output; with ``dtype="bits"``, of its packed bytes.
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
    settings = settings._replace(dtype=precision.name_of(settings.dtype))
    _checks.choice("backend", settings.backend, NAMES)
    source = resolve(inputs)
    with outputs.naming(output), Workspace(output, source.paths, settings.force) as workspace:
        if not workspace.was_published:
            workspace.check_replaceable()
        data, sketch = _open(source, recipe, options)
        if isinstance(recipe, str | os.PathLike) and settings.dtype is None:
            _mention_precision(recipe)
        with data:
            links = Stamped.now(data.linked)
            job, journal, result = _plan(source, links, data, sketch, workspace, settings)
            if workspace.was_published:
                workspace.clear()
                return result
            with _keeping_work(workspace):
                with _refusing_change(source.found, links):
                    _sketch(source, job, journal, settings)
                outputs.finish(workspace, job.store, sidecar.describe(source, job))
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


def _mention_precision(saved: str | os.PathLike[str]) -> None:
    if name := sidecar.stored_as(saved):
        log.warning("the output beside %s is stored as %s; for the same, pass --dtype", saved, name)


def _plan(
    source: Source,
    links: Stamped,
    data: Dataset,
    sketch: Sketch,
    workspace: Workspace,
    settings: Settings,
) -> _Plan:
    """Choose the back end and the batches, or take them over from an unfinished run."""
    workspace.expect(data.roles, (file.path for file in links.files if file.path))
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
        "type of the output": settings.dtype,
        LINKS: links.stamps,
    }
    dtype, width = precision.stored_form(
        settings.dtype, result_dtype(sketch, data.dtype), sketch.n_components
    )
    shape = (data.n_rows, width)[data.is_vector :]

    def store_of(journal: Journal) -> Store:
        folder, rows = journal.folder, journal.batch.rows
        return outputs.store_for(workspace.output, folder, shape, dtype, rows, data.roles)

    earlier = Journal.resumed(workspace, identity, settings.force, store_of)
    journal = earlier or Journal(workspace, identity, batch_shape(data, sketch, budget))
    store = store_of(journal)
    resumed = store.count_rows(journal.done)
    result = EmbedResult(shape=shape, dtype=dtype, backend=backend, resumed_rows=resumed)
    if earlier is None:
        workspace.clear()
        workspace.check_replaceable()
        outputs.create_store(workspace.output, store)
    else:
        log.info("resuming: %s of %s rows are done", f"{resumed:,}", f"{data.n_rows:,}")
    return _Plan(
        Job(data, sketch, backend, store, journal.batch.columns, settings.dtype), journal, result
    )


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
    done, warn_once = store.count_rows(journal.done), functools.cache(log.warning)
    _renew_carried(job, sorted(journal.done))
    bar = progress_bar("Embedding", store.n_rows, done=done, show=settings.progress)
    with bar as advance, journal.recording(store):

        def on_written(batch: int, warnings: list[str]) -> None:
            for warning in warnings:
                warn_once(warning)
            journal.add(batch)
            advance(store.count_rows([batch]))

        if settings.client is None:
            run_batches(job, batches, on_written)
        elif batches:
            cluster.run_on_cluster(settings.client, source, job, batches, on_written)


def _renew_carried(job: Job, done: list[int]) -> None:
    """An earlier release may have carried other ids, or none. Its sketched rows stay."""

    def carried(batch: int) -> Carried:
        return job.dataset.read(job.store.rows_of(batch), job.parts()[0]).carried

    if done and job.store.roles and not job.store.has_carried(done[0], first := carried(done[0])):
        for batch in done[1:]:
            job.store.write_carried(batch, carried(batch))
        job.store.write_carried(done[0], first)  # Last, as it vouches for the others.


@contextlib.contextmanager
def _refusing_change(*inputs: Stamped) -> Iterator[None]:
    """A file that changes under a reader may also look damaged."""
    damage = None
    try:
        yield
    except BadInput as error:
        damage = error
    if any(files.has_changed() for files in inputs):
        raise BadInput("an input changed while it was being read; run again") from damage
    if damage is not None:
        raise damage
