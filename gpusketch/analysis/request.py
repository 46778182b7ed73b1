"""What a caller asks of `plan`, and the design that a goal makes of it."""

import math
from typing import Any, NamedTuple

from gpusketch import _checks
from gpusketch.analysis import sizes
from gpusketch.analysis.tails import checked_count, log_pairs
from gpusketch.analysis.tolerance import Band
from gpusketch.operators.base import MAX_COMPONENTS

_GOAL_ARGUMENTS = (
    *("n_samples", "eps", "within", "distortion", "sparsity", "p"),
    *("dimension", "nonnegative", "calibrated"),
)


class Request(NamedTuple):
    goal: str
    method: str | None
    n_features: int
    failure: float
    given: dict[str, Any]
    """The arguments that were not None, and that the goal has not yet taken."""

    def take(self, name: str, meaning: str) -> Any:
        if name not in self.given:
            raise ValueError(f"the goal {self.goal} needs {name}, {meaning}")
        return self.given.pop(name)

    def take_tolerance(self) -> tuple[Any, Any]:
        return self.given.pop("eps", None), self.given.pop("within", None)

    def take_log_pairs(self) -> float:
        return log_pairs(
            checked_count("n_samples", self.take("n_samples", "the number of rows"), 2)
        )

    def take_log_chance(self) -> float:
        """The chance of failure that one pair may have."""
        return math.log(self.failure) - self.take_log_pairs()

    def take_sparsity(self) -> int:
        sparsity = self.take("sparsity", "the most nonzeros in a row")
        return _checks.integer("sparsity", sparsity, 1, self.n_features, "it exceeds n_features")

    def take_flag(self, name: str) -> bool:
        return _checks.flag(name, self.given.pop(name, False))

    def refuse_leftovers(self) -> None:
        for name in _GOAL_ARGUMENTS:
            if name in self.given:
                raise ValueError(f"{name} does not apply to the goal {self.goal}")

    def take_distortion(self) -> float:
        distortion = _checks.real("distortion", self.given.pop("distortion"))
        if any(tolerance is not None for tolerance in self.take_tolerance()):
            raise ValueError("give only one of eps, within and distortion")
        if not 1 + 1e-6 <= distortion <= 1e12:
            nearest = "1.000001" if distortion < 2 else "1e12"
            raise ValueError(
                f"distortion={distortion:g} is out of range: it is the largest ratio of distances "
                f"over the smallest, and the nearest valid value is {nearest}"
            )
        return distortion

    def nnz(self) -> int | None:
        nnz = self.given.get("nnz_per_column")
        return None if nnz is None else _checks.integer("nnz_per_column", nnz, 1, MAX_COMPONENTS)

    def choose(self, *methods: str) -> str:
        """The caller's method if it is one of these, or else the first."""
        if self.method not in (None, *methods):
            raise ValueError(
                f"{self.method} cannot be sized for this {self.goal} goal; "
                f"choose from {', '.join(methods)}"
            )
        return self.method or methods[0]


class Design(NamedTuple):
    method: str
    size: sizes.Size
    band: Band
    subject: str
    """What the band bounds."""
    norm: float | None = None
    rip_order: int | None = None
    promise: str | None = None
    """What the sketch does, where that is not to keep ``subject`` in the band."""
