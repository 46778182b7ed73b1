"""Have the workers of a Dask cluster read, sketch and write the batches."""

import contextlib
import copy
import functools
import itertools
import math
import os
from collections.abc import Iterator
from typing import Any, cast

from gpusketch import arrays
from gpusketch._extras import require
from gpusketch.arrays import is_sparse
from gpusketch.datasets.common import log
from gpusketch.datasets.embedding.engines import choose_backend
from gpusketch.datasets.embedding.journal import runs_of
from gpusketch.datasets.embedding.pipeline import (
    Job,
    NonFinite,
    OnWritten,
    run_batches,
    write_batch,
)
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.datasets.reading.finiteness import overflow, refuse_non_finite
from gpusketch.datasets.reading.source import Source
from gpusketch.datasets.reading.table import ARRAY_NAME, place

_MOST_BATCHES_A_TASK = 32
_TASKS_A_THREAD = 4
_CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    return require("distributed").Client(address, timeout=_CONNECT_SECONDS)


def check_source(source: Source, data: Dataset) -> None:
    if arrays.is_dask(source.array) and data.options.given():
        raise ValueError("with client=, slice or transpose a Dask array before passing it")
    if source.array is not None and not arrays.is_dask(source.array):
        raise TypeError(
            f"workers cannot read the {type(source.array).__name__} that this process holds; "
            "pass paths or a Dask array"
        )


def backend_of_workers(client: Any, name: str) -> tuple[str, int]:
    """As `choose_backend`, but for the least capable worker."""
    if not client.nthreads():
        log.info("waiting for the cluster's first worker")
        client.wait_for_workers(1)
    choices = client.run(choose_backend, name).values()
    if len({backend for backend, _ in choices}) > 1:
        return choose_backend("cpu")
    backend, budget = min(choices)
    return backend, budget


def run_on_cluster(
    client: Any, source: Source, job: Job, batches: list[int], on_written: OnWritten
) -> None:
    """Dask runs the task of a lost worker again, which writes the same bytes once more."""
    distributed = require("distributed")
    if missing := [
        w for w, sees in client.run(os.path.isdir, job.store.folder).items() if not sees
    ]:
        raise RuntimeError(
            f"the worker {missing[0]} does not see {job.store.folder.parent}; "
            "inputs and output must have the same paths on every machine"
        )
    job.dataset.close()
    n_threads = max(1, sum(client.nthreads().values()))
    if arrays.is_dask(source.array):
        futures = client.compute(_array_tasks(source.array, job))
    else:
        futures = [
            client.submit(
                _run_shard,
                job._replace(dataset=_part(job, shard)),
                shard,
                shard[0] == batches[0],
                pure=False,
            )
            for shard in _shards(job, batches, n_threads)
        ]
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            for batch, warnings in future.result():
                on_written(batch, warnings)
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise RuntimeError(f"the cluster could not finish: {error}") from error
    finally:
        with contextlib.suppress(Exception):  # The scheduler may be what was lost.
            client.cancel(futures)


def _shards(job: Job, batches: list[int], n_threads: int) -> Iterator[list[int]]:
    """Runs of batches; a file that can only be read from its start stays in one."""
    size = min(_MOST_BATCHES_A_TASK, math.ceil(len(batches) / (_TASKS_A_THREAD * n_threads)))

    def shard_of(batch: int) -> tuple[int, int]:
        k = job.dataset.table_at(job.store.rows_of(batch).start)
        return (-1, batch // size) if job.dataset.tables[k].is_seekable else (k, 0)

    for run in runs_of(batches):
        for _, shard in itertools.groupby(run, shard_of):
            yield list(shard)


def _part(job: Job, shard: list[int]) -> Dataset:
    """The dataset, knowing only the files that hold these batches: there may be thousands."""
    first = job.dataset.table_at(job.store.rows_of(shard[0]).start)
    stop = job.dataset.table_at(job.store.rows_of(shard[-1]).stop - 1) + 1
    part = copy.copy(job.dataset)
    part.tables, part.starts = part.tables[first:stop], part.starts[first : stop + 1]
    part.names, part.linked = None, ()
    return part


def _run_shard(job: Job, shard: list[int], is_first: bool) -> list[tuple[int, list[str]]]:
    """The batches that were written, with warnings for the client to show."""
    written: list[tuple[int, list[str]]] = []
    warnings: list[str] = []
    # Tasks in one process may have been given the same objects, and tables keep open files.
    with copy.deepcopy(job.dataset) as dataset:
        dataset.warn = warnings.append if is_first else None
        run_batches(job._replace(dataset=dataset), shard, lambda *done: written.append(done))
    job.store.sync(shard)
    return [(batch, warnings + more) for batch, more in written]


def _array_tasks(array: Any, job: Job) -> list[Any]:
    """A Dask array is sketched in its own chunks, where they live; only results are regrouped."""
    array = array.reshape(1, -1) if array.ndim == 1 else array
    starts = [list(itertools.accumulate(sizes, initial=0)) for sizes in array.chunks]
    checked = array.map_blocks(functools.partial(_checked, starts), meta=array._meta)
    result = job.sketch.apply(checked, backend=job.backend).rechunk((job.store.batch_rows, -1))
    write = require("dask").delayed(
        functools.partial(_write_batch, job._replace(dataset=cast(Dataset, None)))
    )
    return [write(batch, block) for batch, block in enumerate(result.to_delayed().ravel())]


def _checked(starts: list[list[int]], chunk: Any, block_id: tuple[int, int]) -> Any:
    values = chunk.tocsr() if is_sparse(chunk) else chunk
    row, column = starts[0][block_id[0]], starts[1][block_id[1]]
    refuse_non_finite(values, lambda i, j: place(ARRAY_NAME, row + i, column + j))
    return chunk


def _write_batch(job: Job, batch: int, block: Any) -> list[tuple[int, list[str]]]:
    try:
        warnings = write_batch(job, batch, arrays.to_host(block), {})
    except NonFinite as found:
        raise overflow(ARRAY_NAME, *found.args) from None
    job.store.sync([batch])
    return [(batch, warnings)]
