"""Tables that are decoded piece by piece, by several threads that work ahead of the reader."""

import bisect
import collections
import itertools
from abc import abstractmethod
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpusketch.arrays import is_sparse
from gpusketch.datasets.common import Carried
from gpusketch.datasets.reading.table import Allocator, Block, Table, stack

T = TypeVar("T")

_MOST_THREADS = 8


class Piece(NamedTuple):
    start: int
    values: Any
    carried: Carried

    @property
    def stop(self) -> int:
        return self.start + int(self.values.shape[0])


def in_order(lanes: Iterator[Iterator[T]], n_lanes: int, depth: int) -> Generator[T, None, None]:
    """The items of each lane in turn. Up to ``n_lanes`` of them run ``depth`` items ahead.

    A lane stays on one thread, so its steps never overlap. Its errors are raised in their turn.
    """
    n_threads = max(1, min(n_lanes, thread_count()))
    threads = [ThreadPoolExecutor(1, "gpusketch-decode") for _ in range(n_threads)]
    started: Iterator[tuple[ThreadPoolExecutor, Iterator[T], list[Future[T | None]]]] = (
        (thread, lane, [thread.submit(_advance, lane) for _ in range(depth)])
        for thread, lane in zip(itertools.cycle(threads), lanes)
    )
    try:
        running = collections.deque(itertools.islice(started, max(1, n_lanes)))
        while running:
            thread, lane, steps = running.popleft()
            while (item := steps.pop(0).result()) is not None:
                steps.append(thread.submit(_advance, lane))
                yield item
            running.extend(itertools.islice(started, 1))
    finally:
        for thread in threads:
            thread.shutdown(cancel_futures=True)


def thread_count() -> int:
    from gpusketch.backends.cpu import threads  # This loads Numba, so only when it is needed.

    return min(_MOST_THREADS, threads.thread_count())


def _advance(lane: Iterator[T]) -> T | None:
    return next(lane, None)


class StreamedTable(Table):
    """Its rows lie in sections, and decoding can start at any of them."""

    def __init__(self, name: str) -> None:
        super().__init__(name, 0, 0, np.dtype(float))
        self._starts: list[int] = []
        """The first row of each section."""
        self._cursor: tuple[Piece, Generator[Piece, None, None]] | None = None

    @abstractmethod
    def _pieces(self, section: int) -> Generator[Piece, None, None]:
        """All the rows from this section on."""

    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        shape = (rows.stop - rows.start, self.n_columns)
        values: Any = empty(shape, self.dtype) if self.nonzeros is None else None
        parts = []
        carried: dict[str, list[Any]] = {role: [] for role in self.roles}
        for piece in self._covering(rows):
            first, stop = max(piece.start, rows.start), min(piece.stop, rows.stop)
            own = slice(first - piece.start, stop - piece.start)
            if is_sparse(piece.values):
                parts.append(piece.values[own])
            else:
                values[first - rows.start : stop - rows.start] = piece.values[own]
            for role, items in carried.items():
                items += piece.carried[role][own]
        return Block(stack(parts) if parts else values, carried)

    def close(self) -> None:
        if self._cursor is not None:
            self._cursor[1].close()
        self._cursor = None

    def _section_of(self, row: int) -> int:
        return bisect.bisect_right(self._starts, row) - 1

    def _covering(self, rows: slice) -> Iterator[Piece]:
        """Goes on from the last read, unless that is past these rows or a jump is quicker."""
        if rows.start == rows.stop:
            return
        section = self._section_of(rows.start)
        if self._cursor is not None:
            last = self._cursor[0]
            if rows.start < last.start or (self.is_seekable and self._starts[section] > last.stop):
                self.close()
        piece, rest = self._cursor or (None, self._pieces(section))
        self._cursor = None
        while piece is None or piece.stop < rows.stop:
            if piece is not None and piece.stop > rows.start:
                yield piece
            if (piece := next(rest, None)) is None:
                raise EOFError("it ends too early")
        self._cursor = piece, rest
        yield piece
