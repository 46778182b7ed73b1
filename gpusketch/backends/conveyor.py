"""How blocks reach a back end, and their results leave it."""

from collections.abc import Callable
from typing import Self

from gpusketch.arrays import NUMPY, Array, Namespace, move


class Conveyor:
    """Carries each block at once. A GPU's conveyor overlaps the copies with the work instead."""

    def __init__(self, xp: Namespace = NUMPY) -> None:
        self._xp = xp

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *details: object) -> None:
        """Every result has been received by now, unless there was an error."""

    def send(self, *parts: Array) -> list[Array]:
        """The arrays of the next block, where the back end computes."""
        return [move(part, self._xp) for part in parts]

    def receive(self, result: Array, on_arrival: Callable[[Array], None]) -> None:
        """Call back with the values of a result, now or later. They last only for that call."""
        on_arrival(result)
