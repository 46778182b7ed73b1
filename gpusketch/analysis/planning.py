"""Turn a goal into a sketch, and say how far its size can be trusted."""

import math
from dataclasses import dataclass
from typing import Any

from gpusketch import _checks
from gpusketch.analysis import limits
from gpusketch.analysis.goals import Design, Request, design_for
from gpusketch.analysis.tails import checked_count, checked_fraction
from gpusketch.operators.base import MAX_COMPONENTS, MAX_FEATURES, Sketch
from gpusketch.operators.kinds import create, kind_named, own_keywords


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

    def __str__(self) -> str:
        lines = [self.summary, f"verdict:  {self.verdict}"]
        if self.sketch is not None:
            lines.append(f"sketch:   {self.sketch!r}")
        lines.append(f"evidence: {self.evidence}, from {self.basis}; failure {self.failure:g}")
        if self.fewest_components is not None:
            lines.append(f"limit:    no matrix does it with fewer than {self.fewest_components:,}")
        return "\n".join([*lines, *(f"note:     {note}" for note in self.notes)])


def plan(
    goal: str = "l2",
    *,
    n_features: int,
    n_samples: int | None = None,
    eps: float | None = None,
    within: float | None = None,
    distortion: float | None = None,
    sparsity: int | None = None,
    p: float | None = None,
    method: str | None = None,
    failure: float = 0.01,
    max_components: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Plan:
    """Choose a sketch and its size for a goal. Read the result's ``verdict`` before its sketch.

    Parameters
    ----------
    goal : {"l2", "block-norm", "l1", "rip"}
        "l2": distances among ``n_samples`` rows, to ``eps`` or ``within``.
        "block-norm": their `block_norm` distances for a ``block_size``, read in ℓ1, between
        0.63 - eps and 1.63 + eps times their value.
        "l1": their ℓ1 distances. Rows of a given ``sparsity`` embed to any tolerance. Dense rows
        embed to a ``distortion``, or with ``eps`` or ``within`` are estimated by `cauchy_l1`.
        "rip": the ℓp norm of every vector of a given ``sparsity``, to any tolerance.
    n_features, n_samples : int
        The length and the number of the rows.
    eps : float, optional
        Bounds p-th powers by 1 ± eps: so *squared* ℓ2 distances, as in `min_components`.
    within : float, optional
        Bounds the distances themselves: 0.1 means "within 10%".
    distortion : float, optional
        D > 1, which bounds the largest ratio of embedded to original distance over the smallest.
    sparsity : int, optional
        The most nonzeros in a row.
    p : float, optional
        The norm of the goal "rip"; at least 1.
    method : str, optional
        The kind of sketch, where the goal leaves a choice.
    failure : float
        The accepted chance that the sketch misses the goal.
    max_components : int, optional
        The largest size that you can afford.
    seed, **options
        Passed to the sketch. As on the command line, "hashed-fourier" has real output by default.

    Examples
    --------
    >>> plan("l2", n_features=10**5, n_samples=1000, eps=0.5, method="gaussian").sketch
    Gaussian(n_features=100000, n_components=316, seed=0)
    """
    n = _checks.integer("n_features", checked_count("n_features", n_features, 1), 1, MAX_FEATURES)
    seed = _checks.integer("seed", seed, 0, 2**64 - 1)
    failure = checked_fraction("failure", failure)
    budget = None if max_components is None else checked_count("max_components", max_components, 1)
    if method is not None:
        kind_named(method)
    options.update(n_samples=n_samples, sparsity=sparsity, p=p)
    options.update(eps=eps, within=within, distortion=distortion)
    given = {name: value for name, value in options.items() if value is not None}
    request = Request(goal, method, n, failure, given)
    design = design_for(request)
    for name in given.keys() - own_keywords(design.method):
        raise ValueError(f"{name} does not apply to {design.method}")

    fewest, remarks = _lower_bounds(request, design)
    verdict, reasons = _judge(request, design, budget, fewest)
    size, sketch = design.size, None
    if verdict in ("ok", "pointless"):
        try:
            sketch = create(
                design.method, n, size.n_components, seed=seed, **_merged(request, design)
            )
        except ValueError as error:
            if verdict == "ok":
                verdict, reasons = "too large", [f"No such sketch can be built: {error}."]
    evidence = "proved" if size.is_proved else "estimated"
    low, high = design.band.bounds
    digits = min(15, max(3, 1 - math.floor(math.log10(design.band.below / design.band.p))))
    return Plan(
        sketch=sketch,
        verdict=verdict,
        method=design.method,
        n_components=size.n_components,
        bounds=(low, high),
        norm=design.norm,
        failure=failure,
        evidence=evidence,
        basis=size.basis,
        fewest_components=fewest,
        summary=(
            f"{design.method} with {_count(size.n_components)} components ({evidence}) keeps "
            f"{design.subject} between {low:.{digits}g} and {high:.{digits + 1}g} times their value"
        ),
        notes=(*reasons, *remarks, *size.notes),
    )


def plan_embedding(
    method: str, n_samples: int, n_features: int, eps: float, *, seed: int = 0, **options: Any
) -> Plan:
    """A plan that has a sketch, for what ``method`` is meant to keep; else a ValueError."""
    if method == "sparse-binary":
        raise ValueError(
            "eps alone cannot size sparse-binary, which also depends on the rows' sparsity; "
            "give the size, or plan a sketch for the goal l1 or rip"
        )
    goal = {"masked-gaussian": "block-norm", "cauchy": "l1"}.get(method, "l2")
    found = plan(
        goal,
        n_features=n_features,
        n_samples=max(2, n_samples),
        eps=eps,
        method=method,
        seed=seed,
        **options,
    )
    if found.verdict != "ok":
        raise ValueError(
            f"eps={eps:g} for {n_samples:,} rows is {found.verdict}. {found.notes[0]} "
            "Raise eps, or give the size yourself."
        )
    return found


def _merged(request: Request, design: Design) -> dict[str, Any]:
    return {**request.given, **design.size.options}


def _lower_bounds(request: Request, design: Design) -> tuple[int | None, list[str]]:
    """The fewest rows of any matrix that meets a RIP goal, and notes on why."""
    if (k := design.rip_order) is None:
        return None, []
    n, p, (low, high) = request.n_features, design.band.p, design.band.bounds
    fewest, nnz = limits.fewest_rows(n, k, p, high / low), request.nnz()
    if nnz is not None and nnz < (needed := limits.fewest_nonzeros(k, p, high / low)):
        return max(fewest, n // k + 1), [
            f"Up to n / k = {n // k:,} rows, Theorem 5.1 of Allen-Zhu, Gelashvili and Razenshteyn "
            f"rules out fewer than {_count(needed)} nonzeros a column."
        ]
    return fewest, []


def _judge(
    request: Request, design: Design, budget: int | None, fewest: int | None
) -> tuple[str, list[str]]:
    n, m = request.n_features, design.size.n_components
    if fewest is not None and fewest > (most := min(budget or MAX_COMPONENTS, MAX_COMPONENTS)):
        nnz = f" and {request.nnz()} nonzeros a column" if request.nnz() else ""
        return "ruled out", [
            f"No matrix with {most:,} rows{nnz} meets this goal: the lower bounds of Allen-Zhu, "
            f"Gelashvili and Razenshteyn (Theorems 4.1 and 5.1) ask for {fewest:,} rows or more."
        ]
    reasons = []
    if budget is not None and m > budget:
        reasons.append(f"It takes {_count(m)} components, and max_components is {budget:,}.")
    needed = design.size.options.get("nnz_per_column", 0)
    if (nnz_given := request.nnz()) is not None and needed > nnz_given:
        reasons.append(f"It takes {_count(needed)} nonzeros a column, not {nnz_given:,}.")
    if m > MAX_COMPONENTS and m < n:
        reasons.append(f"It takes {_count(m)} components; a sketch has {MAX_COMPONENTS:,} at most.")
    verdict = "too large" if reasons else "pointless" if m >= n else "ok"
    if m >= n:
        reasons.append(f"It takes {_count(m)} components, and rows have only {n:,} features.")
    return verdict, reasons


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"{number:.2e}"
