"""Read, sketch and write batches, all three at the same time."""

import collections
import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpusketch.arrays import DType
from gpusketch.datasets.common import Carried
from gpusketch.datasets.embedding.engines import Buffer, Engine, Pending, engine_for
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.datasets.reading.finiteness import first_non_finite_row, overflow
from gpusketch.datasets.reading.table import Block
from gpusketch.datasets.writing import precision
from gpusketch.datasets.writing.stores import Store
from gpusketch.operators.base import Sketch

# In other kinds every input is added into some output, so checking the small result is enough.
# These have zero entries that a product may skip, so a NaN could hide, and the input is checked.
_MAY_HIDE_NAN = {"achlioptas", "fast-jl"}
_QUEUED_WRITES = 2

OnWritten: TypeAlias = Callable[[int, list[str]], None]
"""Takes a batch that is stored, and the warnings about it."""


class Job(NamedTuple):
    """All that a process needs to compute any batch. It pickles small: it holds no data."""

    dataset: Dataset
    sketch: Sketch
    backend: str
    store: Store
    batch_columns: int
    precision: str | None = None

    def parts(self) -> list[slice]:
        width, step = self.dataset.n_features, self.batch_columns
        return [slice(first, min(first + step, width)) for first in range(0, width, step)]


class _Step(NamedTuple):
    batch: int
    columns: slice


class NonFinite(Exception):
    """Its arguments are a row whose sketch is not finite, and the dtype in which it is not."""


def write_batch(job: Job, batch: int, values: Any, carried: Carried) -> list[str]:
    """Store a sketched batch, and return any warnings about it."""
    first, stored = job.store.rows_of(batch).start, precision.encoded(values, job.precision)
    checked = values if job.precision == precision.BITS else stored
    if (row := first_non_finite_row(checked)) is not None:
        raise NonFinite(first + row, checked.dtype)
    job.store.write(batch, stored, carried)
    if precision.has_faint_row(values, job.precision):
        return [f"some rows are too small for {job.precision}, and lose digits or become zero"]
    return []


def run_batches(job: Job, batches: Iterable[int], on_written: OnWritten) -> None:
    """Sketch these batches into the store. ``on_written`` is called from another thread."""

    def write(batch: int, values: Any, carried: Carried) -> None:
        on_written(batch, write_batch(job, batch, values, carried))

    writes: collections.deque[Future[None]] = collections.deque()
    try:
        with ThreadPoolExecutor(1, "gpusketch-write") as writer, _sketched(job, batches) as results:
            for result in results:
                writes.append(writer.submit(write, *result))
                if len(writes) > _QUEUED_WRITES:
                    writes.popleft().result()
        for written in writes:
            written.result()
    except NonFinite as found:
        row, dtype = found.args
    else:
        return
    # The reading thread has stopped, so the input can be searched.
    _explain_non_finite(job, row, dtype)


@contextlib.contextmanager
def _sketched(job: Job, batches: Iterable[int]) -> Iterator[Iterator[tuple[int, Any, Carried]]]:
    parts = job.parts()
    steps = (_Step(batch, columns) for batch in batches for columns in parts)
    engine = engine_for(job.sketch, job.backend)
    # Overflow is reported with its row, by the caller.
    with ThreadPoolExecutor(1, "gpusketch-read") as reader, np.errstate(all="ignore"):
        started = _start_each(engine, _read_ahead(job, engine, reader, steps))
        try:
            yield _summed(job, started)
        finally:
            engine.close()


def _read_ahead(
    job: Job, engine: Engine, reader: ThreadPoolExecutor, steps: Iterator[_Step]
) -> Iterator[tuple[_Step, Block]]:
    def read(step: _Step, buffer: Buffer) -> tuple[_Step, Block]:
        rows = job.store.rows_of(step.batch)
        values, carried = job.dataset.read(rows, step.columns, buffer.empty)
        if job.sketch.method in _MAY_HIDE_NAN:
            job.dataset.refuse_non_finite(values, rows.start, step.columns.start)
        return step, Block(engine.prepare(values, buffer), carried)

    reads = map(reader.submit, itertools.repeat(read), steps, itertools.cycle(engine.buffers))
    queue = collections.deque(itertools.islice(reads, len(engine.buffers) - engine.blocks_in_use))
    while queue:
        block = queue.popleft().result()
        queue.extend(itertools.islice(reads, 1))
        yield block


def _start_each(
    engine: Engine, blocks: Iterator[tuple[_Step, Block]]
) -> Iterator[tuple[_Step, Pending, Carried]]:
    """Hands a block on only once the next has started, so that a GPU is never left idle."""
    previous = None
    for step, (values, carried) in blocks:
        current = step, engine.start(values, step.columns.start), carried
        if previous is not None:
            yield previous
        previous = current
    if previous is not None:
        yield previous


def _summed(
    job: Job, started: Iterator[tuple[_Step, Pending, Carried]]
) -> Iterator[tuple[int, Any, Carried]]:
    for step, wait, carried in started:
        if step.columns.start == 0:
            total = wait()
        else:
            total += wait()
        if step.columns.stop == job.dataset.n_features:
            yield step.batch, total, carried


def _explain_non_finite(job: Job, row: int, dtype: DType) -> None:
    for columns in job.parts():
        values = job.dataset.read(slice(row, row + 1), columns).values
        job.dataset.refuse_non_finite(values, row, columns.start)
    k = job.dataset.table_at(row)
    raise overflow(job.dataset.tables[k].name, row - job.dataset.starts[k], dtype)
