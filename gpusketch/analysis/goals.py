"""Each goal's requirements, its kind of sketch, and the rule that sizes it."""

import math
from collections.abc import Callable
from typing import Any

from gpusketch import _checks
from gpusketch.analysis import euclidean, sizes
from gpusketch.analysis.norms import checked_p
from gpusketch.analysis.request import Design, Request
from gpusketch.analysis.tolerance import BLOCK_NORM_LOW, Band, block_norm_band, lp_band
from gpusketch.analysis.transition import recovery_size
from gpusketch.operators.kinds import create

SPARSE_L2 = ("sparse-sign", "shifted-sign")
HASHED = ("hashed-hadamard", "hashed-fourier", "hashed-circulant", "fast-jl")
DENSE_L2 = ("gaussian", "rademacher", "achlioptas")
L2_METHODS = (*SPARSE_L2, *HASHED, "rotation", *DENSE_L2)
_FEWEST_IN_A_BUCKET = 8


def _l2(request: Request) -> Design:
    method = request.choose(*L2_METHODS)
    band, log_chance = lp_band(2, *request.take_tolerance()), request.take_log_chance()
    return Design(method, _l2_size(request, method, band, log_chance), band, "l2 distances")


def _l2_size(request: Request, method: str, band: Band, log_chance: float) -> sizes.Size:
    if method in DENSE_L2:
        return euclidean.dense_l2(method, band, log_chance)
    if method in SPARSE_L2:
        return euclidean.sparse_l2(method, band, log_chance, request.nnz())
    if method == "rotation":
        return euclidean.rotation_l2(request.n_features, band, euclidean.lined_up(log_chance))
    return euclidean.transformed_l2(_transform(request, method), band, log_chance)


def _transform(request: Request, method: str) -> euclidean.Transform:
    request.refuse_leftovers()
    small: Any = create(method, request.n_features, 2, **request.given)
    if not small._spec.flip_signs and request.goal != "rip":
        raise ValueError(
            f"flip_signs=False keeps sparse rows only; leave it on for the goal {request.goal}"
        )
    is_paired = getattr(small, "real_output", False)
    return euclidean.Transform(method, small._spec.bucket_size, is_paired)


def _subspace(request: Request) -> Design:
    n, failure, k = (
        request.n_features,
        request.failure,
        request.take("dimension", "that of the subspace"),
    )
    k = _checks.integer("dimension", k, 1, n, "it exceeds n_features")
    method, band = (
        request.choose(*dict.fromkeys(["shifted-sign", *L2_METHODS])),
        _any_band(request, 2),
    )
    size = euclidean.gaussian_subspace(k, band, failure)
    gaussian, log_chance = size.n_components, math.log(failure) - math.log(k)
    # The span of k neighbouring one-hot rows holds k combs that line up, whatever the signs.
    peaks = [*euclidean.lined_up(log_chance), (k, log_chance)]
    if method in SPARSE_L2:
        size = euclidean.sparse_subspace(method, k, band, failure, request.nnz())
    elif method == "rotation":
        size = euclidean.rotation_set(n, band, gaussian, peaks)
    elif method in HASHED:
        size = euclidean.transformed_set(_transform(request, method), band, gaussian, peaks)
    elif method != "gaussian":
        one_vector = euclidean.dense_l2(method, band, log_chance).n_components
        m = math.ceil(sizes.MARGINS["subspace"] * max(gaussian, one_vector))
        size = sizes.Size(m, False, f"the Gaussian size, {sizes.CALIBRATED}")
    return Design(method, size, band, f"l2 norms of all vectors in a subspace of dimension {k:,}")


def _recovery(request: Request) -> Design:
    n, k, nonnegative = (
        request.n_features,
        request.take_sparsity(),
        request.take_flag("nonnegative"),
    )
    method = request.choose(*dict.fromkeys(["hashed-hadamard", *L2_METHODS]))
    size = recovery_size(n, k, nonnegative, request.failure)
    m = size.n_components
    if method in HASHED:
        kind = _transform(request, method)
        if kind.bucket_size < min(n, _FEWEST_IN_A_BUCKET):
            raise ValueError(
                f"the phase transition was tested with {_FEWEST_IN_A_BUCKET} samples a bucket or "
                f"more, not {kind.bucket_size}; raise bucket_size or density, or plan the goal rip"
            )
        size = size._replace(n_components=m + m % 2 * kind.is_paired)
    elif method in SPARSE_L2:  # No other column may nearly equal one of the signal's.
        log_chance, twins = math.log(request.failure) - math.log(4 * n * k), Band(0.8, math.inf, 2)
        d, nnz = min(m, 8), request.nnz()
        sparse = euclidean.sparse_size(method, m, d, nnz, twins, log_chance, size.basis)
        size = sparse._replace(notes=(*sparse.notes, *size.notes))
    elif method == "rotation":
        is_short = euclidean.rotation_may_line_up(n, math.log(request.failure))
        size = size._replace(n_components=n if is_short else min(m, n))
    promise = f"lets basis pursuit recover a {'non-negative ' * nonnegative}{k:,}-sparse signal"
    return Design(method, size, Band(0, 0, 2), "", promise=promise)


def _block_norm(request: Request) -> Design:
    method = request.choose("masked-gaussian")
    s = request.take("block_size", "the s of the block norm")
    s = _checks.integer("block_size", s, 1, request.n_features, "it exceeds n_features")
    weights = _checks.choice("weights", request.given.get("weights", "gaussian"), BLOCK_NORM_LOW)
    eps, within = request.take_tolerance()
    band = block_norm_band(weights, eps, within)
    if request.take_flag("calibrated"):
        size = sizes.calibrated_block_norm(s, weights, band, request.take_log_chance())
    else:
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
    method = request.choose(*((*DENSE_L2, *HASHED, "rotation") if p == 2 else ()), "sparse-binary")
    if method == "gaussian" and request.method is None and request.nnz():
        method = "sparse-binary"
    band = _shrinking_band(request) if p == 1 else _any_band(request, p)
    if p == 1:
        size = sizes.expander(n, k, band.below, failure, math.inf, request.nnz())
    elif method == "sparse-binary":
        size = sizes.binary_rip(n, k, band, failure, request.nnz())
        size = size._replace(options={**size.options, "p": p})
    elif method in DENSE_L2:
        rule = euclidean.gaussian_rip if method == "gaussian" else euclidean.subgaussian_rip
        size = rule(n, k, band, failure)
    else:
        gaussian = euclidean.gaussian_rip(n, k, band, failure).n_components
        peaks = euclidean.combs(n, k, failure)
        if method == "rotation":
            size = euclidean.rotation_set(n, band, gaussian, peaks)
        else:
            size = euclidean.transformed_set(_transform(request, method), band, gaussian, peaks)
        size = size._replace(notes=(sizes.SEARCH_NOTE,))
    return Design(method, size, band, f"l{p:g} norms of all {k}-sparse vectors", rip_order=k)


def _any_band(request: Request, p: float) -> Band:
    if "distortion" not in request.given:
        return lp_band(p, *request.take_tolerance())
    # Ratios may stray further above 1 than below it.
    stretch = min(p * math.log(request.take_distortion()), 700)
    below = min(math.tanh(stretch / 2), 0.75)
    return Band(below, (1 - below) * math.expm1(stretch) - below, p)


def _shrinking_band(request: Request) -> Band:
    """Columns of unit ℓ1 norm stretch nothing."""
    if "distortion" in request.given:
        return Band(1 - 1 / request.take_distortion(), 0, 1)
    return lp_band(1, *request.take_tolerance())._replace(above=0)


GOALS: dict[str, Callable[[Request], Design]] = {
    "l2": _l2,
    "block-norm": _block_norm,
    "l1": _l1,
    "rip": _rip,
    "recovery": _recovery,
    "subspace": _subspace,
}


def design_for(request: Request) -> Design:
    """Afterwards ``request.given`` holds only options for the sketch."""
    design = GOALS[_checks.choice("goal", request.goal, GOALS)](request)
    request.refuse_leftovers()
    return design
