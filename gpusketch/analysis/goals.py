"""Each goal's requirements, its kind of sketch, and the rule that sizes it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gpusketch import _checks
from gpusketch.analysis import sizes
from gpusketch.analysis.norms import checked_p
from gpusketch.analysis.tails import checked_count, log_pairs
from gpusketch.analysis.tolerance import BLOCK_NORM_LOW, Band, block_norm_band, lp_band
from gpusketch.operators.base import MAX_COMPONENTS
from gpusketch.operators.kinds import create

DENSE_L2 = ("gaussian", "rademacher", "achlioptas")
L2_METHODS = (
    "sparse-sign",
    "hashed-hadamard",
    "hashed-fourier",
    "hashed-circulant",
    "fast-jl",
    *DENSE_L2,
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


def _l2(request: Request) -> Design:
    method = request.choose(*L2_METHODS)
    band, log_chance = lp_band(2, *request.take_tolerance()), request.take_log_chance()
    if method in DENSE_L2:
        size = sizes.dense_l2(method, band, log_chance)
    elif method == "sparse-sign":
        size = sizes.sparse_l2(band, log_chance, request.nnz())
    else:
        _refuse_leftovers(request)
        small: Any = create(method, request.n_features, 2, **request.given)
        if not small._spec.flip_signs:
            raise ValueError("flip_signs=False keeps sparse rows only; leave it on for the goal l2")
        is_paired = getattr(small, "real_output", False)
        size = sizes.transformed_l2(method, band, log_chance, small._spec.bucket_size, is_paired)
    return Design(method, size, band, "l2 distances")


def _block_norm(request: Request) -> Design:
    method = request.choose("masked-gaussian")
    s = request.take("block_size", "the s of the block norm")
    s = _checks.integer("block_size", s, 1, request.n_features, "it exceeds n_features")
    weights = _checks.choice("weights", request.given.get("weights", "gaussian"), BLOCK_NORM_LOW)
    eps, within = request.take_tolerance()
    band = block_norm_band(weights, eps, within)
    size = sizes.block_norm(request.n_features, s, float(eps), request.take_log_chance())
    subject = f"block-norm distances (s = {s}), read in l1,"
    return Design(method, size._replace(options={"block_size": s}), band, subject)


def _l1(request: Request) -> Design:
    n = request.n_features
    if "sparsity" in request.given:
        method, k = request.choose("sparse-binary"), request.take_sparsity()
        band = _shrinking_band(request)
        log_rows = request.take_log_pairs() if "n_samples" in request.given else math.inf
        order = min(2 * k, n)  # The nonzeros of a difference.
        size = sizes.expander(n, order, band.below, request.failure, log_rows, request.nnz())
        return Design(method, size, band, f"l1 distances of {k}-sparse rows")
    if "distortion" in request.given:
        method, distortion = request.choose("masked-gaussian"), request.take_distortion()
        size = sizes.dense_l1(n, distortion, request.take_log_chance())
        for name in size.options.keys() & request.given.keys():
            raise ValueError(f"the goal l1 chooses {name} itself; leave it out")
        return Design(method, size, Band(1 - 1 / distortion, 0, 1), "l1 distances", norm=1)
    if not request.given.keys() & {"eps", "within"}:
        raise ValueError("the goal l1 needs distortion, to embed in l1, or eps, to estimate it")
    method, band = request.choose("cauchy"), lp_band(1, *request.take_tolerance())
    size = sizes.cauchy_l1(band, request.take_log_chance())
    return Design(method, size, band, "estimates of l1 distances")


def _rip(request: Request) -> Design:
    n, k, failure = request.n_features, request.take_sparsity(), request.failure
    p = checked_p(request.take("p", "the norm to keep"))
    method = request.choose(*(["gaussian"] if p == 2 else []), "sparse-binary")
    if method == "gaussian" and request.method is None and request.nnz():
        method = "sparse-binary"
    if p == 1:
        band = _shrinking_band(request)
    elif "distortion" in request.given:
        # Ratios may stray further above 1 than below it.
        stretch = min(p * math.log(request.take_distortion()), 700)
        below = min(math.tanh(stretch / 2), 0.75)
        band = Band(below, (1 - below) * math.expm1(stretch) - below, p)
    else:
        band = lp_band(p, *request.take_tolerance())

    if method == "gaussian":
        size = sizes.gaussian_rip(n, k, band, failure)
    elif p == 1:
        size = sizes.expander(n, k, band.below, failure, math.inf, request.nnz())
    else:
        size = sizes.binary_rip(n, k, band, failure, request.nnz())
        size = size._replace(options={**size.options, "p": p})
    return Design(method, size, band, f"l{p:g} norms of all {k}-sparse vectors", rip_order=k)


def _shrinking_band(request: Request) -> Band:
    """Columns of unit ℓ1 norm stretch nothing."""
    if "distortion" in request.given:
        return Band(1 - 1 / request.take_distortion(), 0, 1)
    return lp_band(1, *request.take_tolerance())._replace(above=0)


def _refuse_leftovers(request: Request) -> None:
    for name in ("n_samples", "eps", "within", "distortion", "sparsity", "p"):
        if name in request.given:
            raise ValueError(f"{name} does not apply to the goal {request.goal}")


GOALS: dict[str, Callable[[Request], Design]] = {
    "l2": _l2,
    "block-norm": _block_norm,
    "l1": _l1,
    "rip": _rip,
}


def design_for(request: Request) -> Design:
    """Afterwards ``request.given`` holds only options for the sketch."""
    design = GOALS[_checks.choice("goal", request.goal, GOALS)](request)
    _refuse_leftovers(request)
    return design
