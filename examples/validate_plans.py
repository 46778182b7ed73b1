"""Try estimated plans on sizes and seeds that played no part in setting their margins.

A share is that of the tolerance used by the draw at the quantile 1 - failure, on the hardest
input; at most 1 meets the goal.

    python -m examples.validate_plans [PART...]
"""

import dataclasses
import sys

import numpy as np
import scipy.linalg
import scipy.sparse

import gpusketch as gs
from examples.calibrate import draws_of, hard_rows, l2_share, own_period

PARTS = ["l2", "few-hot", "block-norm", "rip", "rip-pairs", "subspace", "recovery"]
SEED = 10**6
TRANSFORMS = ["hashed-hadamard", "hashed-fourier", "hashed-circulant", "fast-jl", "rotation"]
ESTIMATED = ["shifted-sign", "sparse-sign", *TRANSFORMS, "rademacher", "achlioptas"]
SINGLE_SAMPLES = [(method, {"bucket_size": 1}) for method in TRANSFORMS[:3]]


def share_used(plan, low, high):
    return max((1 - low) / (1 - plan.bounds[0]), (high - 1) / (plan.bounds[1] - 1))


def few_hot_excess(method, n_rows, within, n_trials):
    """The measured chance that a row of 2 to 8 signs fails, over what one pair is allowed."""
    goal = {"n_samples": n_rows, "within": within, "method": method, "seed": SEED}
    plan = gs.plan(n_features=2**39, **goal)
    rng, chances = np.random.default_rng(SEED), []
    for hot in (2, 3, 4, 8):
        entries = (np.ones(hot * n_trials, "f4"), rng.integers(2**39, size=hot * n_trials))
        X = scipy.sparse.csr_array((*entries, hot * np.arange(n_trials + 1)), (n_trials, 2**39))
        ratios = np.linalg.norm(plan.sketch.apply(X), axis=1) / hot**0.5
        chances.append(np.mean(abs(ratios - 1) > within + 1e-5))
    return max(chances) * n_rows * (n_rows - 1) / 2 / plan.failure


def block_norm_share(n, n_rows, block_size, eps, weights, failure, n_draws):
    goal = {"block_size": block_size, "eps": eps, "weights": weights, "calibrated": True}
    plan = gs.plan("block-norm", n_features=n, n_samples=n_rows, failure=failure, seed=SEED, **goal)
    families = hard_rows(n_rows, n)
    # Only rows near 0 have differences of one shape, so each is far longer than the last.
    lengths, rng = 100.0 ** np.arange(n_rows)[:, None], np.random.default_rng(SEED)
    spike = np.where(np.arange(n) == 0, 1, (block_size * n) ** -0.5)
    for name, shape in {"one block": 1.0 * (np.arange(n) < block_size), "spike": spike}.items():
        families[name] = lengths * rng.permuted(np.tile(shape, (n_rows, 1)), axis=1)
    shares = []
    for X in families.values():
        reports = (gs.distortion(A, X) for A in draws_of(plan, n_draws))
        shares.append(np.quantile([share_used(plan, r.min, r.max) for r in reports], 1 - failure))
    return max(shares)


def rip_share(method, options, n, sparsity, eps):
    """The worst of a search, and of 64 runs and combs of columns with any weights."""
    goal = {"p": 2, "sparsity": sparsity, "eps": eps, "method": method, "seed": SEED}
    plan = gs.plan("rip", n_features=n, **goal, **options)
    found = gs.rip_lower_bound(plan.sketch, sparsity, n_starts=4, seed=SEED)
    teeth, starts = np.arange(sparsity), np.arange(32)[:, None]
    supports = [*(starts * sparsity + teeth), *(starts + teeth * (n // sparsity))]
    values = [scipy.linalg.svdvals(plan.sketch.columns(support)) for support in supports]
    return share_used(plan, min(found.min, np.min(values)), max(found.max, np.max(values)))


def rip_pair_failures(n, p, eps, failure, n_draws):
    """The draws of sparse-binary in which any two columns cancel by more than ``eps``."""
    plan = gs.plan("rip", n_features=n, p=p, sparsity=2, eps=eps, failure=failure, seed=SEED)
    failures = 0
    for sketch in draws_of(plan, n_draws):
        pattern = (sketch.to_dense() != 0).astype("f4")
        failures += np.triu(pattern.T @ pattern, 1).max() > eps * sketch.nnz_per_column
    return failures


def subspace_share(method, options, n, k, within, failure, n_draws):
    """Subspaces of neighbouring, evenly spread and random features, of pairs, and a dense one."""
    goal = {"dimension": k, "within": within, "method": method, "failure": failure, "seed": SEED}
    plan = gs.plan("subspace", n_features=n, **goal, **options)
    rng, places = np.random.default_rng(SEED), np.arange(k)
    bases = np.zeros((5, k, n), "f4")
    for basis, columns in zip(
        bases, [places, places * (n // k), rng.permutation(n)[:k]], strict=False
    ):
        basis[places, columns] = 1
    period = own_period(plan.sketch)
    bases[3] = (bases[0] + np.roll(bases[0], period * -(-k // period), axis=1)) / 2**0.5
    bases[4] = np.linalg.qr(rng.standard_normal((n, k)))[0].T
    shares = []
    for sketch in draws_of(plan, n_draws):
        images = sketch.apply(bases)
        values = abs(np.linalg.eigvalsh(images @ images.transpose(0, 2, 1))) ** 0.5
        shares.append([share_used(plan, each.min(), each.max()) for each in values])
    return np.quantile(shares, 1 - failure, axis=0).max()


def recovery_failures(method, n, k, nonnegative, failure, n_draws, shrink=1.0):
    """Signals of ±1, by turns in a run and scattered."""
    goal = {"sparsity": k, "nonnegative": nonnegative, "failure": failure, "seed": SEED}
    plan = gs.plan("recovery", n_features=n, method=method, **goal)
    rng, failures = np.random.default_rng(SEED), 0
    for draw in draws_of(plan, n_draws):
        sketch = dataclasses.replace(draw, n_components=round(shrink * draw.n_components))
        x = (np.arange(n) < k) * (1.0 if nonnegative else rng.choice([-1.0, 1.0], n))
        x = rng.permutation(x) if sketch.seed % 2 else x
        found = gs.recover(sketch, sketch.apply(x), nonnegative=nonnegative).x
        failures += abs(found - x).max() > 1e-4
    return failures


def show(label, figures):
    print(f"{label}:", *(f"{figure:.2f}" for figure in figures), flush=True)


def main(goals):
    if "l2" in goals:  # Rows, eps, failure, draws and features.
        settings = [
            (3, 0.3, 0.02, 400, 768),
            (40, 0.6, 0.02, 150, 1009),
            (200, 0.25, 0.1, 30, 3584),
        ]
        for method in ("shifted-sign", "rotation"):
            show(f"l2, {method}", (l2_share(method, {"seed": SEED}, *s)[0] for s in settings))
    if "few-hot" in goals:
        settings = [(rows, within) for rows in (2, 5, 12) for within in (0.55, 0.75, 0.92)]
        for method in ("sparse-sign", "shifted-sign"):
            excess = (few_hot_excess(method, *s, n_trials=200_000) for s in settings)
            show(f"few-hot rows, {method}, chance over the one allowed", excess)
    if "block-norm" in goals:
        settings = [(600, 3, 1, 0.1), (1500, 12, 4, 0.4), (900, 24, 30, 0.05)]
        for weights in ("gaussian", "sign"):
            shares = (block_norm_share(*s, weights, failure=0.05, n_draws=40) for s in settings)
            show(f"block norm, {weights} weights", shares)
    if "rip" in goals:
        settings = [(6000, 2, 0.5), (12288, 7, 0.7), (2**15, 32, 0.9)]
        for method, options in [(method, {}) for method in TRANSFORMS] + SINGLE_SAMPLES:
            show(f"rip, {method} {options}", (rip_share(method, options, *s) for s in settings))
    if "rip-pairs" in goals:  # Features, p, eps and failure, at which collisions decide the size.
        for setting in [(600, 1.01, 0.12, 0.2), (1200, 1.01, 0.2, 0.1)]:
            print(f"rip, {setting}: {rip_pair_failures(*setting, n_draws=100)} failures in 100")
    if "subspace" in goals:  # Features, dimension, within, failure and draws.
        settings = [
            (1009, 2, 0.4, 0.02, 150),
            (3072, 16, 0.2, 0.05, 40),
            (4096, 128, 0.75, 0.1, 15),
        ]
        for method, options in [(method, {}) for method in ESTIMATED] + SINGLE_SAMPLES:
            shares = (subspace_share(method, options, *s) for s in settings)
            show(f"subspace, {method} {options}", shares)
    if "recovery" in goals:
        settings = [(1500, 2, False), (384, 25, False), (150, 50, False), (500, 40, True)]
        for method in (*ESTIMATED, "gaussian"):
            counts = (recovery_failures(method, *s, failure=0.05, n_draws=40) for s in settings)
            print(f"recovery, {method}, failures in 40 with 2 allowed:", *counts, flush=True)
        for shrink, n_draws in [(1, 500), (0.75, 40)]:
            count = recovery_failures(None, 700, 12, False, 0.01, n_draws, shrink)
            print(f"recovery, {shrink:.0%} of the default plan: {count} failures in {n_draws}")


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
