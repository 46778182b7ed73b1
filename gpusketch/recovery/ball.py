"""Euclidean projection of each row on an ℓp ball, and its derivative."""

import math

from gpusketch.arrays import Array, namespace
from gpusketch.recovery.rows import TINY, flat, largest, norm, ratio, total

_MAX_STEPS = 60


def dual_exponent(p: float) -> float:
    """q such that 1/p + 1/q = 1."""
    return math.inf if p == 1 else 1.0 if p == math.inf else p / (p - 1)


def project(v: Array, radius: Array, p: float) -> Array:
    """The nearest point to each row with ℓp norm at most its radius, which is positive."""
    xp, sizes = namespace(v), abs(v) / radius
    length = norm(sizes, p)
    if p == 2:
        return v / xp.maximum(length, 1)
    if p == math.inf:
        return v / xp.maximum(sizes, 1)
    if p == 1:
        sums = xp.cumsum(xp.sort(sizes, axis=1)[:, ::-1], axis=1)
        excess = xp.maximum(largest((sums - 1) / xp.arange(1, sizes.shape[1] + 1)), 0)
        return xp.where(length > 1 + 1e-14, v * ratio(xp.maximum(sizes - excess, 0), sizes), v)
    outside = xp.flatnonzero(length > 1 + 1e-14)
    if len(outside) == 0:
        return v
    shrunk = sizes.copy()
    shrunk[outside] = _onto_smooth_sphere(xp.maximum(sizes[outside], TINY), p)
    return v * ratio(shrunk, sizes)


def _onto_smooth_sphere(sizes: Array, p: float) -> Array:
    """Solve u + μ u^(p-1) = sizes and ‖u‖ₚ = 1, by a bracketed Newton search for log μ."""
    xp, q = namespace(sizes), dual_exponent(p)
    logs = xp.log(sizes)
    # On the sphere μ = ‖sizes - u‖_q, which gives both the bracket and the first guess.
    high = xp.log(norm(sizes, q))
    low = high - 50
    log_mu = high + xp.log1p(-1 / norm(sizes, p))
    log_u = logs
    for _ in range(_MAX_STEPS):
        log_u, share = _solve_entries(logs, log_mu, p, log_u)
        peak = largest(log_u)
        powers = xp.exp(p * (log_u - peak))
        excess = peak + xp.log(total(powers)) / p
        is_settled = (abs(excess) < 1e-9) | (high - low < 1e-14)
        rates = share / (1 + (p - 2) * share)
        step = ratio(excess * total(powers), total(powers * rates))
        if is_settled.all():
            log_u = log_u - xp.clip(step, -1e-3, 1e-3) * rates
            break
        low, high = xp.where(excess > 0, log_mu, low), xp.where(excess > 0, high, log_mu)
        # Stepping in μ suits the nearly linear start of the curve, and in log μ its tail.
        guess = log_mu + xp.where(step > 0, xp.log1p(abs(step)), step)
        guess = xp.where((low < guess) & (guess < high), guess, (low + high) / 2)
        guess = xp.where(is_settled, log_mu, guess)
        log_u, log_mu = log_u - (guess - log_mu) * rates, guess
    u = xp.exp(log_u)
    return u / xp.maximum(norm(u, p), 1)


def _solve_entries(logs: Array, log_mu: Array, p: float, log_u: Array) -> tuple[Array, Array]:
    """log u for a given μ, and the share of the second term. The equation is convex in log u."""
    xp = namespace(logs)
    ceiling = xp.minimum(logs, (logs - log_mu) / (p - 1))
    for _ in range(_MAX_STEPS):
        log_u = xp.minimum(log_u, ceiling)
        second = log_mu + (p - 1) * log_u
        both = xp.logaddexp(log_u, second)
        share = xp.exp(second - both)
        log_u = log_u - (both - logs) / (1 + (p - 2) * share)
        if abs(both - logs).max() < 1e-7:
            break
    return log_u, share


def jacobian(v: Array, projected: Array, p: float) -> Array:
    """The derivative of `project` at each row, as a matrix over real coordinates."""
    xp, sizes, kept = namespace(v), abs(v), abs(projected)
    lost = xp.where(sizes > kept * (1 + 1e-14), sizes - kept, 0.0)
    radial = (lost == 0) * 1.0
    if p < math.inf:
        radial = xp.where(lost > 0, ratio(kept, kept + (p - 1) * lost), 1.0)
    phase = xp.where(sizes > 0, ratio(v, sizes), 1.0)
    normal = flat(phase * ratio(radial * lost, xp.sqrt(total(radial * lost**2))))
    matrix = -normal[:, :, None] * normal[:, None, :]
    places = xp.arange(v.shape[1])
    if v.dtype.kind != "c":
        matrix[:, places, places] += radial
        return matrix
    tangential = 1 - ratio(lost, sizes)
    parts = (phase.real, phase.imag)
    for i in range(2):
        for j in range(2):
            entries = (radial - tangential) * parts[i] * parts[j] + (i == j) * tangential
            matrix[:, 2 * places + i, 2 * places + j] += entries
    return matrix
