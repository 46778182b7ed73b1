"""The launches of one call, kept so that they can be repeated on other arrays."""

import contextlib
import functools
import threading
from collections.abc import Iterator, Sequence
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
    pointers: Sequence[Sequence[int]]
    """For each argument, which of its 8-byte words are addresses."""


class Recording:
    """Launches, and the scratch arrays and tables that they use."""

    def __init__(self) -> None:
        self.launches: list[Launch] = []
        self.scratch: list[Any] = []
        self.tables: list[Any] = []
        self.is_whole = True
        """Whether the device did nothing but these launches."""


class _Current(threading.local):
    recording: Recording | None = None


current = _Current()


@contextlib.contextmanager
def into(recording: Recording | None) -> Iterator[None]:
    """Note this thread's launches in ``recording``, or nowhere."""
    outer, current.recording = current.recording, recording
    try:
        yield
    finally:
        current.recording = outer


def scratch(shape: tuple[int, ...], dtype: DType) -> Array:
    """An array for kernels alone, which each repeat allocates anew."""
    array: Array = cupy.empty(shape, dtype)
    if current.recording:
        current.recording.scratch.append(array)
    return array


class Replay:
    """A recording in which the input, the result and the scratch arrays can be exchanged."""

    def __init__(self, recording: Recording, X: Any, out: Any) -> None:
        """Raises KeyError if a launch used any other array than those and the tables."""
        self._scratch = [(array.shape, array.dtype) for array in recording.scratch]
        self.tables = list(_arrays_in(recording.tables))
        places: dict[int, int | None] = dict.fromkeys([0, *(t.data.ptr for t in self.tables)])
        places |= {array.data.ptr: k for k, array in enumerate([X, out, *recording.scratch])}
        self._launches = []
        for launch in recording.launches:
            arguments, moves = list(launch.arguments), []
            for k, pointers in enumerate(launch.pointers):
                if not pointers:
                    continue
                if isinstance(arguments[k], cupy.ndarray):
                    arguments[k] = np.uintp(arguments[k].data.ptr)
                words = np.frombuffer(arguments[k].tobytes(), np.uintp)
                moved = [(w, p) for w in pointers if (p := places[int(words[w])]) is not None]
                if moved:
                    moves.append((k, words, moved))
            self._launches.append((launch._replace(arguments=tuple(arguments)), moves))
        # A pool hands out the same few addresses again and again.
        self._at = functools.lru_cache(8)(functools.partial(_moved_to, self._launches))

    def __call__(self, *addresses: int) -> None:
        if self._scratch:
            arrays = [cupy.empty(*each) for each in self._scratch]
            addresses += tuple([array.data.ptr for array in arrays])
        for function, grid, block, shared_bytes, arguments in self._at(addresses):
            function(grid, block, arguments, shared_mem=shared_bytes)


def _moved_to(launches: list[Any], addresses: tuple[int, ...]) -> list[Any]:
    moved = []
    for launch, moves in launches:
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
