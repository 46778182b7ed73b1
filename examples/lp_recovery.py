"""ℓp/ℓ1 recovery from a sparse binary sketch: ‖x - x̂‖ₚ ≤ C₁ k^(1/p - 1) σₖ(x)₁ + C₂ ‖e‖ₚ.

Allen-Zhu, Gelashvili and Razenshteyn, "Restricted Isometry Property for General p-Norms",
Theorem A.6. It leaves the constants open; the bound here takes both as 1.

python examples/lp_recovery.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np

import gpusketch as gs


def errors(p, noises, n=512, m=160, k=4, tail=0.01, trials=4):
    """The error and its bound, each of shape (noises, trials); σₖ(x)₁ is ``tail``."""
    sketch, rng = gs.SparseBinary(n, m, nnz_per_column=16, p=p), np.random.default_rng(0)
    levels = np.repeat(noises, trials)
    rest = 1 / np.arange(1, n - k + 1)
    sizes = np.concatenate([np.ones(k), tail * rest / rest.sum()])
    X = rng.permuted(sizes * rng.choice([-1, 1], (len(levels), n)), axis=1)
    E = rng.standard_normal((len(levels), m))
    E *= (levels / np.linalg.norm(E, p, axis=1))[:, None]
    result = gs.recover(sketch, sketch.apply(X) + E, noise=levels, noise_norm=p)
    if not result.converged.all():
        raise RuntimeError(result.message)
    bound = k ** (1 / p - 1) * gs.best_k_term_error(X, k, 1) + levels
    return np.linalg.norm(result.x - X, p, axis=1).reshape(-1, trials), bound.reshape(-1, trials)


def main(folder):
    from matplotlib.figure import Figure

    noises = np.logspace(-5, 0, 6)
    figure = Figure(figsize=(8, 3), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for p, axes in zip((1.5, 2, 3), panels, strict=True):
        error, bound = errors(p, noises)
        axes.loglog(noises, bound[:, 0], "k--", label="k^(1/p − 1) σₖ(x)₁ + ‖e‖ₚ")
        axes.loglog(noises, error.max(axis=1), "o-", label="‖x − x̂‖ₚ, worst of 4")
        axes.set(title=f"p = {p}", xlabel="‖e‖ₚ")
        print(f"p = {p}: the error is at most {(error / bound).max():.2f} times the bound")
    panels[0].legend(fontsize=8)
    figure.savefig(folder / "lp-recovery.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
