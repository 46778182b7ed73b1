"""The sketch for ``n_components="auto"``: the planned one, or else one of scikit-learn's size."""

from typing import Any

from gpusketch.analysis.goals import L2_METHODS
from gpusketch.analysis.planning import plan, plan_embedding
from gpusketch.analysis.report import Plan
from gpusketch.analysis.tails import smallest
from gpusketch.operators.base import Sketch
from gpusketch.operators.kinds import create


def choose(
    method: str,
    shape: tuple[int, int],
    eps: float,
    density: float | None,
    seed: int,
    options: dict[str, Any],
) -> tuple[Sketch, list[str]]:
    """The sketch for rows of this shape, and what to warn of. ``density`` sets nnz_per_column."""
    n_samples, n = max(2, shape[0]), shape[1]
    request: dict[str, Any] = {"method": method, "eps": eps, "seed": seed}
    request.update(n_samples=n_samples, n_features=n)

    def sized_for(m: int) -> dict[str, Any]:
        return options | ({} if density is None else {"nnz_per_column": nonzeros(density, m)})

    if method not in L2_METHODS:
        first = plan_embedding(**request, **options)
    else:
        first = needed = plan("l2", **request, **options)
        if density is not None and first.verdict == "ok":
            needed = plan("l2", **request, **sized_for(first.n_components))
        m = _scikit_learns_size(method, n_samples, eps)
        if m <= n <= needed.n_components:
            return _left_to_chance(m, needed, request, sized_for(m))
    given = sized_for(first.n_components) if first.verdict == "ok" else options
    found = plan_embedding(**request, **given)
    assert found.sketch is not None
    return found.sketch, _caveats(found)


def nonzeros(density: float, n_components: int) -> int:
    return max(1, round(density * n_components))


def _scikit_learns_size(method: str, n_samples: int, eps: float) -> int:
    from sklearn.random_projection import johnson_lindenstrauss_min_dim

    m = int(johnson_lindenstrauss_min_dim(n_samples, eps=eps))
    return m - m % 2 * (method == "hashed-fourier")  # Its real outputs come in pairs.


def _left_to_chance(
    m: int, needed: Plan, request: dict[str, Any], options: dict[str, Any]
) -> tuple[Sketch, list[str]]:
    """A sketch of m components, which is fewer than the plan needs."""

    def planned(percent: int) -> Plan:
        return plan("l2", failure=percent / 100, **request, **options)

    percent = smallest(lambda percent: percent >= 100 or planned(percent).n_components <= m)
    found, risk = needed, "too large for the plan to bound"
    if percent < 100:
        found, risk = planned(percent), f"of up to about {percent}%"
    n, eps = request["n_features"], request["eps"]
    warning = (
        f"eps={eps:g} for {request['n_samples']:,} rows takes {needed.n_components:,} components "
        f"at a 1% chance of failure, and X has only {n:,} features. With scikit-learn's {m:,}, "
        f"some squared distance leaves 1 ± {eps:g} with a chance {risk}; "
        "gpusketch.certify can check."
    )
    nnz = getattr(found.sketch, "nnz_per_column", None)
    if nnz is not None and options["nnz_per_column"] is None:
        options = options | {"nnz_per_column": min(nnz, m)}
    sketch = create(request["method"], n, m, seed=request["seed"], **options)
    return sketch, [warning, *(_caveats(found) if found.verdict == "ok" else [])]


def _caveats(found: Plan) -> list[str]:
    return list(found.notes[:-1] if found.alternative else found.notes)  # Advice is no warning.
