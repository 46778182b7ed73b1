"""Test the sizes that gpusketch.plan calls "estimated" on the inputs that are hard for them.

Each line reports the share of the tolerance that is used: by the draw at the quantile
1 - failure, on the hardest family of rows. At most 1 means that the goal is met. Sizes go
with the square of this share, and the margins in gpusketch/analysis/sizes.py are set by it.

    python examples/calibrate.py [l2 | METHOD] [l1] [rip]

examples/validate_plans.py tries the plans on other sizes and seeds.
"""

import dataclasses
import sys

import numpy as np

import gpusketch as gs

L2_KINDS = [
    ("sparse-sign", {}),
    ("shifted-sign", {}),
    ("rotation", {}),
    ("hashed-hadamard", {}),
    ("hashed-hadamard", {"bucket_size": 1}),
    ("hashed-fourier", {}),
    ("hashed-fourier", {"real_output": False, "bucket_size": 1}),
    ("hashed-circulant", {}),
    ("hashed-circulant", {"bucket_size": 1}),
    ("fast-jl", {}),
    ("fast-jl", {"density": 0.002}),
]
# Rows, eps, failure and draws. Of these, one pair may fail with a chance from 0.05 to 4e-7.
L2_SETTINGS = [
    (2, 0.5, 0.05, 300),
    (16, 0.2, 0.05, 100),
    (128, 0.7, 0.05, 60),
    (1024, 0.4, 0.2, 15),
]


def hard_rows(n_rows, n_features):
    """Few equal nonzeros defeat sparse kinds; in runs or combs they defeat transforms."""
    owners = np.arange(n_rows)[:, None]
    places = {
        "one-hot": owners,
        "runs of 2": 2 * owners + np.arange(2),
        "runs of 8": 8 * owners + np.arange(8),
        "combs of 4": owners + n_features // 4 * np.arange(4),
    }
    families = {"dense": np.random.default_rng(0).standard_normal((n_rows, n_features), "f4")}
    for name, columns in places.items():
        families[name] = np.zeros((n_rows, n_features), "f4")
        # The first row stays at the origin, so that each of the others counts alone too.
        families[name][owners[1:], columns[:-1]] = 1
    return families


def draws_of(plan, n_draws):
    """The plan's own sketch, and those of the following seeds."""
    seeds = range(plan.sketch.seed, plan.sketch.seed + n_draws)
    return (dataclasses.replace(plan.sketch, seed=seed) for seed in seeds)


def own_period(sketch):
    """A stride at which the kind's structure repeats."""
    if isinstance(sketch, gs.ShiftedSign):
        return sketch.n_components // sketch.nnz_per_column
    return sketch.n_features // 2


def squared_distances(rows):
    """Between all pairs. Hard rows lie far apart, so inner products are accurate enough."""
    products = (rows @ rows.conj().T).real
    sizes = products.diagonal()
    return (sizes[:, None] + sizes - 2 * products)[~np.tri(len(rows), dtype=bool)]


def l2_share(method, options, n_rows, eps, failure, n_draws, n_features=512):
    n = max(n_features, 8 * n_rows)
    plan = gs.plan(
        n_features=n, n_samples=n_rows, eps=eps, failure=failure, method=method, **options
    )
    families = hard_rows(n_rows, n)
    if method in ("shifted-sign", "rotation"):
        one_hot = families["one-hot"]
        families["pairs a period apart"] = one_hot - np.roll(one_hot, own_period(plan.sketch), 1)
    originals = [squared_distances(X) for X in families.values()]
    stacked, errors = np.vstack(list(families.values())), []
    for sketch in draws_of(plan, n_draws):
        images = np.split(sketch.apply(stacked), len(families))
        ratios = (squared_distances(Y) / d for Y, d in zip(images, originals, strict=True))
        errors.append([np.abs(ratio - 1).max() for ratio in ratios])
    return max(zip(np.quantile(errors, 1 - failure, axis=0) / eps, families, strict=True))


def l1_share(n_features, n_rows, distortion, failure, n_draws):
    """Here the share is the distortion reached over the one allowed."""
    plan = gs.plan(
        "l1", n_features=n_features, n_samples=n_rows, distortion=distortion, failure=failure
    )
    families = hard_rows(n_rows, n_features)
    # Differences with all magnitudes equal shrink most, and only rows near 0 have such.
    flat = np.random.default_rng(1).choice([-1.0, 1.0], (n_rows, n_features))
    families["flat"] = flat * 100.0 ** np.arange(n_rows)[:, None]
    shares = []
    for name, X in families.items():
        sketches = draws_of(plan, n_draws)
        lowest = np.quantile([gs.distortion(A, X, norm=1).min for A in sketches], failure)
        shares.append((plan.bounds[0] / lowest, name))
    return max(shares)


def rip_share(n_features, sparsity, p, eps, n_draws):
    goal = {"sparsity": sparsity, "p": p, "eps": eps, "method": "sparse-binary"}
    plan = gs.plan("rip", n_features=n_features, **goal)
    return (
        max(gs.rip_lower_bound(A, sparsity, n_starts=8).eps for A in draws_of(plan, n_draws)) / eps
    )


def main(goals):
    for method, options in L2_KINDS:
        if "l2" in goals or method in goals:
            shares = (l2_share(method, options, *setting) for setting in L2_SETTINGS)
            print(method, options, *(f"{s:.2f} ({name})" for s, name in shares), flush=True)
    if "l1" in goals:
        for setting in [(4096, 32, 3), (4096, 32, 10), (4096, 32, 100), (2**16, 8, 30)]:
            share, name = l1_share(*setting, failure=0.05, n_draws=60)
            print(f"l1, (n, rows, D) = {setting}: {share:.2f} ({name})", flush=True)
    if "rip" in goals:
        for p in (1.1, 1.5, 2, 3):
            settings = [(2**10, 2, 0.2), (2**15, 2, 0.5), (2**12, 6, 0.8)]
            settings += [(2**13, 24, 0.5)] * (p < 2)
            shares = (rip_share(n, k, p, eps, n_draws=2) for n, k, eps in settings)
            print(f"rip, p = {p}:", *(f"{share:.2f}" for share in shares), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["l2", "l1", "rip"])
