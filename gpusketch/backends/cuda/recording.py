"""The launches of one call, kept so that they can be repeated on other arrays."""

import contextlib
import functools
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpusketch.arrays import Array, DType

from .packing import by_value


class Launch(NamedTuple):
    function: Any
    grid: tuple[int, ...]
    block: tuple[int]
    shared_bytes: int
    arguments: tuple[Any, ...]


class LibraryCall(NamedTuple):
    """A call of a library, such as cuFFT, from one scratch array to another."""

    run: Callable[[Array, Array], None]
    source: int
    target: int


class Recording:
    """Launches that use only an input, a result, scratch arrays and tables."""

    def __init__(self, X: Any, out: Any) -> None:
        self.launches: list[tuple[Launch | LibraryCall, list[Any]]] = []
        """Each with its moves: an argument, its 8-byte words, and the array of each address."""
        self.scratch: list[Any] = []
        self.tables: list[Any] = []
        self.is_whole = True
        """Whether the device did nothing but these launches."""
        self._places: dict[int, int | None] = {0: None, X.data.ptr: 0, out.data.ptr: 1}

    def give_up(self) -> None:
        """Hold nothing more, since a call that goes in batches frees each one as it ends."""
        self.launches, self.scratch, self.tables, self.is_whole = [], [], [], False

    def add_scratch(self, array: Any) -> None:
        self._places[array.data.ptr] = 2 + len(self.scratch)
        self.scratch.append(array)

    def add_table(self, table: Any) -> None:
        for array in _arrays_in(table):
            self._places[array.data.ptr] = None
            self.tables.append(array)

    def add_call(self, run: Callable[[Array, Array], None], source: Array, target: Array) -> None:
        numbers = {id(array): k for k, array in enumerate(self.scratch)}
        if id(source) in numbers and id(target) in numbers:
            self.launches.append((LibraryCall(run, numbers[id(source)], numbers[id(target)]), []))
        else:
            self.give_up()

    def add_launch(self, launch: Launch, pointers: Sequence[Sequence[int]]) -> None:
        """``pointers`` says which 8-byte words of each argument are addresses."""
        arguments = tuple(
            np.uintp(each.data.ptr) if isinstance(each, cupy.ndarray) else each
            for each in launch.arguments
        )
        moves = []
        for k, places in enumerate(pointers):
            if not places:
                continue
            words = np.frombuffer(arguments[k].tobytes(), np.uintp)
            if any(int(words[w]) not in self._places for w in places):
                self.give_up()
                return
            if moved := [(w, p) for w in places if (p := self._places[int(words[w])]) is not None]:
                moves.append((k, words, moved))
        self.launches.append((launch._replace(arguments=arguments), moves))


class _Current(threading.local):
    recording: Recording | None = None


current = _Current()


def active() -> Recording | None:
    """This thread's recording, unless it has given up."""
    recording = current.recording
    return recording if recording and recording.is_whole else None


@contextlib.contextmanager
def into(recording: Recording | None) -> Iterator[None]:
    """Note this thread's launches in ``recording``, or nowhere."""
    outer, current.recording = current.recording, recording
    try:
        yield
    finally:
        current.recording = outer


def scratch(shape: tuple[int, ...], dtype: DType) -> Array:
    """An array for kernels and cuFFT alone, which each repeat allocates anew."""
    array: Array = cupy.empty(shape, dtype)
    if recording := active():
        recording.add_scratch(array)
    return array


class Replay:
    """A recording in which the input, the result and the scratch arrays can be exchanged."""

    def __init__(self, recording: Recording) -> None:
        self._scratch = [(array.shape, array.dtype) for array in recording.scratch]
        # The caches alone decide how long a table lives, and a graph looks for it there.
        self._tables = [weakref.ref(table) for table in recording.tables]
        # A pool hands out the same few addresses again and again.
        self._at = functools.lru_cache(8)(functools.partial(_moved_to, recording.launches))

    def __call__(self, *addresses: int) -> bool:
        """Launch again, unless a table has been evicted."""
        held = [table() for table in self._tables]
        for table in held:
            if table is None:
                return False
        if self._scratch:
            arrays = [cupy.empty(*each) for each in self._scratch]
            addresses += tuple([array.data.ptr for array in arrays])
        for step in self._at(addresses):
            if type(step) is LibraryCall:
                step.run(arrays[step.source], arrays[step.target])
            else:
                function, grid, block, shared_bytes, arguments = step
                function(grid, block, arguments, shared_mem=shared_bytes)
        return True


def _moved_to(launches: list[Any], addresses: tuple[int, ...]) -> list[Any]:
    moved: list[Any] = []
    for launch, moves in launches:
        if type(launch) is LibraryCall:
            moved.append(launch)
            continue
        arguments = list(launch.arguments)
        for k, words, places in moves:
            new = words.copy()
            for word, place in places:
                new[word] = addresses[place]
            arguments[k] = new[0] if isinstance(arguments[k], np.generic) else by_value(new)
        moved.append((*launch[:4], tuple(arguments)))
    return moved


def _arrays_in(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple | list):
        for part in value:
            yield from _arrays_in(part)
    elif isinstance(value, cupy.ndarray):
        yield value
