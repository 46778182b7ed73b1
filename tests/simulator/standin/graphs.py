"""Stream capture.

Captured work also runs at once, as everything in the stand-in does. A graph holds on to no
allocation, so its replay can refuse memory that has gone back to a pool.
"""

import weakref

from ..errors import StreamFault
from . import real
from .hardware import machine

_CAPTURE_UNSUPPORTED = 900
_WAITING = {"argsort", "sort", "unique", "nonzero", "flatnonzero", "bincount"}


class Graph:
    def __init__(self):
        self._steps, self._blocks, self.host_funcargs = [], [], None

    def _note(self, arrays):
        self._blocks += [weakref.ref(a._allocation.block) for a in arrays if a.size]

    def _refuse_wait(self):
        raise real.cupy.cuda.runtime.CUDARuntimeError(_CAPTURE_UNSUPPORTED)

    def _check_call(self, name):
        if name == "matmul":
            raise NotImplementedError("calling cuBLAS API during stream capture is unsupported")
        if name in _WAITING:
            self._refuse_wait()

    def launch(self, stream=None):
        if any(block() is None for block in self._blocks):
            raise StreamFault("a graph is replayed on memory that was freed")
        machine.submit(stream=stream)
        for step in self._steps:
            step()


class Capturing:
    """The part of a stream that records graphs."""

    _graph_host_funcargs = None

    def begin_capture(self, mode=None):
        if not self.ptr:
            raise RuntimeError("cannot capture on the default (legacy) stream")
        machine.submit(stream=self).graph, self._graph_host_funcargs = Graph(), []

    def end_capture(self):
        graph, self._queue.graph = self._queue.graph, None
        graph.host_funcargs, self._graph_host_funcargs = self._graph_host_funcargs, None
        return graph

    def is_capturing(self):
        return machine.queue(self).graph is not None
