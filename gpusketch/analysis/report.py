"""What `plan` returns."""

from dataclasses import dataclass

from gpusketch.operators.base import Sketch


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What `plan` found. Print it for a report.

    Attributes
    ----------
    sketch : Sketch or None
        None if the verdict is "ruled out" or "too large", or the size is past a kind's limit.
    verdict : {"ok", "pointless", "too large", "ruled out"}
        "pointless": m ≥ n, so the rows are best left as they are. "too large": the size exceeds
        ``max_components``, ``nnz_per_column`` or a limit of the kind, though some other matrix
        might fit. "ruled out": a theorem says that none does.
    method : str
        The kind of sketch.
    n_components : int
        The size that the goal takes.
    bounds : (float, float)
        The promised range of embedded over original distance, as `distortion` reports it.
        For the goal "recovery", which bounds no distance, both are 1.
    norm : float or None
        What to pass to `distortion` as ``norm`` to measure this goal.
    failure : float
        The chance, over the seed, that the promise is broken.
    evidence : {"proved", "estimated"}
        Whether the size follows from a bound with explicit constants, or from experiments.
    basis : str
        That bound or those experiments.
    fewest_components : int or None
        For the goal "rip", a size below which no matrix at all meets it.
    summary : str
        The size and its promise, in one line.
    notes : tuple of str
        Caveats, and the reason for any verdict but "ok".
    goal : str or None
        As given to `plan`; None in a stored plan that did not record it.
    alternative : Sketch or None
        A faster sketch for the same goal. The last note says how much faster.
    """

    sketch: Sketch | None
    verdict: str
    method: str
    n_components: int
    bounds: tuple[float, float]
    norm: float | None
    failure: float
    evidence: str
    basis: str
    fewest_components: int | None
    summary: str
    notes: tuple[str, ...]
    goal: str | None = None
    alternative: Sketch | None = None

    def __str__(self) -> str:
        lines = [self.summary, f"verdict:  {self.verdict}"]
        if self.sketch is not None:
            lines.append(f"sketch:   {self.sketch!r}")
        lines.append(f"evidence: {self.evidence}, from {self.basis}; failure {self.failure:g}")
        if self.fewest_components is not None:
            lines.append(f"limit:    no matrix does it with fewer than {self.fewest_components:,}")
        return "\n".join([*lines, *(f"note:     {note}" for note in self.notes)])
