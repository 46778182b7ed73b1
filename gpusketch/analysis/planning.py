"""Turn a goal into a sketch, and say how far its size can be trusted."""

import math
from typing import Any

from gpusketch import _checks
from gpusketch.analysis import advice, limits
from gpusketch.analysis.goals import design_for
from gpusketch.analysis.report import Plan as Plan  # Stored plans name this module.
from gpusketch.analysis.request import Design, Request
from gpusketch.analysis.tails import checked_count, checked_fraction
from gpusketch.operators.base import MAX_COMPONENTS, MAX_FEATURES
from gpusketch.operators.kinds import create, kind_named, own_keywords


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
    dimension: int | None = None,
    nonnegative: bool = False,
    calibrated: bool = False,
    method: str | None = None,
    failure: float = 0.01,
    max_components: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Plan:
    """Choose a sketch and its size for a goal. Read the result's ``verdict`` before its sketch.

    Parameters
    ----------
    goal : {"l2", "block-norm", "l1", "rip", "recovery", "subspace"}
        "l2": distances among ``n_samples`` rows, to ``eps`` or ``within``.
        "block-norm": their `block_norm` distances for a ``block_size``, read in ℓ1, between
        0.63 - eps and 1.63 + eps times their value.
        "l1": their ℓ1 distances. Rows of a given ``sparsity`` embed to any tolerance. Dense rows
        embed to a ``distortion``, or with ``eps`` or ``within`` are estimated by `cauchy_l1`.
        "rip": the ℓp norm of every vector of a given ``sparsity``, to any tolerance.
        "recovery": enough measurements for basis pursuit to find a signal of a given ``sparsity``.
        "subspace": the ℓ2 norm of every vector in a subspace of a given ``dimension``, as
        regression and low-rank approximation need. For ``sketch @ A``, n_features is ``len(A)``.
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
    dimension : int, optional
        For the goal "subspace".
    nonnegative : bool
        For the goal "recovery": the signal has no negative entry, and `recover` will be told so.
    calibrated : bool
        For the goal "block-norm": the size that experiments support, not the far larger proved one.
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
    options.update(n_samples=n_samples, sparsity=sparsity, p=p, dimension=dimension)
    options.update(eps=eps, within=within, distortion=distortion)
    options.update(nonnegative=_checks.flag("nonnegative", nonnegative) or None)
    options.update(calibrated=_checks.flag("calibrated", calibrated) or None)

    def planned(method: str | None, **changes: Any) -> Plan:
        given = {name: value for name, value in (options | changes).items() if value is not None}
        return _plan(Request(goal, method, n, failure, given), budget, seed)

    found = planned(method)
    if goal == "block-norm" and not calibrated:
        return advice.beside_calibrated(found, planned(method, calibrated=True))
    if found.verdict == "ok" and (goal in ("l2", "subspace") or (goal == "rip" and p == 2)):
        return advice.beside_faster(found, lambda other: planned(other, nnz_per_column=None))
    return found


def _plan(request: Request, budget: int | None, seed: int) -> Plan:
    design = design_for(request)
    for name in request.given.keys() - own_keywords(design.method):
        raise ValueError(f"{name} does not apply to {design.method}")

    fewest, remarks = _lower_bounds(request, design)
    verdict, reasons = _judge(request, design, budget, fewest)
    size, sketch = design.size, None
    m, options = size.n_components, {**request.given, **size.options}
    if verdict in ("ok", "pointless"):
        try:
            sketch = create(design.method, request.n_features, m, seed=seed, **options)
        except ValueError as error:
            if verdict == "ok":
                verdict, reasons = "too large", [f"No such sketch can be built: {error}."]
    evidence = "proved" if size.is_proved else "estimated"
    count, promise = _count(m), design.promise or _kept_between(design)
    return Plan(
        sketch=sketch,
        verdict=verdict,
        method=design.method,
        n_components=m,
        bounds=design.band.bounds,
        norm=design.norm,
        failure=request.failure,
        evidence=evidence,
        basis=size.basis,
        fewest_components=fewest,
        summary=f"{design.method} with {count} components ({evidence}) {promise}",
        notes=(*reasons, *remarks, *size.notes),
        goal=request.goal,
    )


def _kept_between(design: Design) -> str:
    low, high = design.band.bounds
    digits = min(15, max(3, 1 - math.floor(math.log10(design.band.below / design.band.p))))
    between = f"between {low:.{digits}g} and {high:.{digits + 1}g}"
    return f"keeps {design.subject} {between} times their value"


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
