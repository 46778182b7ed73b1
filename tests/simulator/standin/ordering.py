"""Which work is known to be finished before which, on streams that really run at once.

The stand-in computes everything immediately. It keeps a vector clock for each stream, so that it
can refuse any use of memory whose outcome would depend on timing.
"""

from dataclasses import dataclass

from ..errors import StreamFault


class Queue:
    """The work of one stream. ``default`` is the device's legacy stream, for one that blocks."""

    graph = None
    """What the stream is capturing into."""

    def __init__(self, default=None):
        self.submitted = self.completed = 0
        self._default, self._blocking = default, []
        self._seen, self._on_completion = {}, []
        if default:
            default._blocking.append(self)

    def _implicit_partners(self):
        if self._default:
            return [self._default]
        return [queue for queue in self._blocking if queue.completed < queue.submitted]

    def moment(self):
        """Return all the work that anything submitted now would come after."""
        moment = {}
        for queue in (self, *self._implicit_partners()):
            for other, tick in (*queue._seen.items(), (queue, queue.submitted)):
                if tick > max(other.completed, moment.get(other, 0)):
                    moment[other] = tick
        return moment

    def wait_for(self, moment):
        self._seen |= {q: tick for q, tick in moment.items() if tick > self._seen.get(q, 0)}
        self.submitted += 1

    def submit(self):
        self._seen = self.moment()
        self.submitted += 1

    def on_completion(self, callback):
        """Call back when the host learns that the work submitted so far is done."""
        self._on_completion.append((self.submitted, callback))


def complete(moment):
    """The host waits for this work."""
    for queue, tick in moment.items():
        queue.completed = max(queue.completed, tick)
        while queue._on_completion and queue._on_completion[0][0] <= tick:
            queue._on_completion.pop(0)[1]()


@dataclass(frozen=True)
class Use:
    """A stream reading or writing the bytes ``low`` to ``high`` of an allocation."""

    queue: Queue
    low: int
    high: int
    writes: bool


class Uses:
    """The uses of one allocation that may still be in progress."""

    def __init__(self):
        self._ticks = {}

    def unfinished_before(self, queue):
        """Return the uses that new work on this stream would not wait for."""
        self._ticks = {use: t for use, t in self._ticks.items() if t > use.queue.completed}
        others = [use for use in self._ticks if use.queue is not queue]
        moment = queue.moment() if others else {}
        return [use for use in others if self._ticks[use] > moment.get(use.queue, 0)]

    def add(self, use):
        for other in self.unfinished_before(use.queue):
            if (use.writes or other.writes) and use.low < other.high and other.low < use.high:
                raise StreamFault(
                    f"one stream {'writes' if use.writes else 'reads'} memory that another may "
                    f"still be {'writing' if other.writes else 'reading'}"
                )
        if len(self._ticks) > 32:
            self._merge(use.queue)
        self._ticks[use] = use.queue.submitted

    def _merge(self, queue):
        for writes in (False, True):
            uses = [use for use in self._ticks if use.queue is queue and use.writes == writes]
            if uses:
                whole = Use(queue, min(u.low for u in uses), max(u.high for u in uses), writes)
                self._ticks[whole] = max([self._ticks.pop(use) for use in uses])
