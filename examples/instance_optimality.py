"""Basis pursuit misses a compressible signal by a bounded multiple of its best k-term error.

DeVore, Petrova and Wojtaszczyk, "Instance-optimality in probability with an ℓ1-minimization
decoder", Theorems 4.2 (Rademacher) and 5.1 (Gaussian), with k a fixed share of m / log(n / m).

python examples/instance_optimality.py FOLDER
"""

import math
import sys
from pathlib import Path

import numpy as np

import gpusketch as gs

SHARE = 0.25


def errors(sketch, decays, trials=8):
    """‖x - x̂‖₂ and σₖ(x)₂, each of shape (decays, trials), where |x|'s j-th largest is j^-decay."""
    (m, n), rng = sketch.shape, np.random.default_rng(sketch.seed)
    # Every decay uses the same orders and signs, so that only the decay varies along a curve.
    ranks = rng.permuted(np.tile(np.arange(1.0, n + 1), (trials, 1)), axis=1)
    signs = rng.choice([-1, 1], ranks.shape)
    X = np.vstack([signs * ranks**-decay for decay in decays])
    result = gs.recover(sketch, sketch.apply(X))
    if not result.converged.all():
        raise RuntimeError(result.message)
    best = gs.best_k_term_error(X, round(SHARE * m / math.log(n / m)))
    return np.linalg.norm(result.x - X, axis=1).reshape(-1, trials), best.reshape(-1, trials)


def main(folder, sizes=((256, 64), (1024, 256))):
    from matplotlib.figure import Figure

    decays = np.linspace(0.5, 4, 8)
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    absolute, relative = figure.subplots(1, 2)
    for (n, m), line in zip(sizes, ("--", "-"), strict=True):
        for kind, colour in ((gs.Rademacher, "C0"), (gs.Gaussian, "C1")):
            error, best = errors(kind(n, m), decays)
            label = f"{kind.__name__}, {m} × {n}"
            absolute.plot(decays, error.max(axis=1), line, color=colour, label=label)
            relative.plot(decays, (error / best).max(axis=1), line, color=colour)
            print(f"{label}: the largest ratio is {(error / best).max():.2f}")
    absolute.set(xlabel="decay exponent", ylabel="‖x − x̂‖₂, worst of 8", yscale="log")
    relative.set(xlabel="decay exponent", ylabel="‖x − x̂‖₂ / σₖ(x)₂, worst of 8")
    relative.set_ylim(bottom=0)
    absolute.legend(fontsize=8)
    figure.savefig(folder / "instance-optimality.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
