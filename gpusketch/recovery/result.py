"""What `recover` returns, and the advice that goes with each way of failing."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpusketch.arrays import Array
from gpusketch.recovery.problem import Status

_ADVICE = {
    Status.ITERATION_LIMIT: "the iterations ran out; raise `max_iterations` or `tolerance`",
    Status.INFEASIBLE: (
        "no signal of the kind asked for gives these measurements; "
        "check that the sketch is the one that made them, or raise `noise`"
    ),
    Status.NO_SPARSE_FIT: (
        "no fit within the noise was found at this sparsity; raise `sparsity`, "
        "set `noise` if the data are noisy, or try the `method` basis-pursuit"
    ),
    Status.DIVERGED: "the iteration diverged; lower `step`, or leave it out",
    Status.PRECISION_LIMIT: (
        "the solver stalled short of the tolerance; "
        "raise `tolerance` or `noise`, or pass double-precision data"
    ),
    Status.NOT_FINITE: "the measurements hold NaN or infinity; remove or replace them",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Recovery:
    """The result of `recover`. Its arrays live where Y lives, and have one entry for each row.

    For a single row of measurements, ``x`` is one row and the other arrays are scalars.

    Attributes
    ----------
    x : array of shape (N, n)
        The signals. A row that did not converge holds the best estimate found.
    converged : array of bool
        Whether the row meets the conditions that `recover` states.
    iterations : array of int
        The steps spent on the row.
    residual : array of float
        ‖Ax - y‖ₚ for the returned x, with p = ``noise_norm``: a norm, not its square.
    message : str
        How many rows converged, and what to try for the others.
    """

    x: Any = field(repr=False)
    converged: Any
    iterations: Any
    residual: Any
    message: str


def describe(status: Array, tolerance: float, as_flags: bool = False) -> str:
    """A summary of the statuses, which are on the host; ``as_flags`` names command-line flags."""
    n_converged = int((status == Status.CONVERGED).sum())
    counted = f"{n_converged} of {len(status)} row{'s' * (len(status) != 1)}"
    sentences = [f"{counted} converged to a tolerance of {tolerance:g}."]
    for reason, advice in _ADVICE.items():
        if len(rows := np.flatnonzero(status == reason)):
            listed = ", ".join(map(str, rows[:5]))
            more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
            sentences.append(f"Row{'s' * (len(rows) > 1)} {listed}{more}: {advice}.")

    def spell(name: re.Match[str]) -> str:
        return "--" + name[1].replace("_", "-") if as_flags else name[1]

    return re.sub(r"`(\w+)`", spell, " ".join(sentences))
