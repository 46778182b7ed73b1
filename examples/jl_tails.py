"""How often a sketch misses a squared norm by more than ε, against the Johnson-Lindenstrauss bound.

python examples/jl_tails.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import gpusketch as gs

N_FEATURES, N_COMPONENTS = 1024, 128
KINDS = (gs.Gaussian, gs.Achlioptas, gs.SparseSign, gs.HashedHadamard, gs.FastJL)


def measured_tail(kind, tolerances, nonzeros, n_draws=200, n_vectors=256):
    """The share of unit vectors, each with so many equal magnitudes, that miss by over each ε."""
    rng = np.random.default_rng(0)
    X = np.zeros((n_vectors, N_FEATURES))
    X[:, :nonzeros] = rng.choice([-1, 1], (n_vectors, nonzeros)) / np.sqrt(nonzeros)
    X = rng.permuted(X, axis=1)
    sketches = (kind(N_FEATURES, N_COMPONENTS, seed=seed) for seed in range(n_draws))
    errors = np.abs(np.concatenate([(A.apply(X) ** 2).sum(axis=1) for A in sketches]) - 1)
    return (errors[:, None] > tolerances).mean(axis=0)


def exact_tail(tolerances, m=N_COMPONENTS):
    return chi2.sf(m * (1 + tolerances), m) + chi2.cdf(m * (1 - tolerances), m)


def textbook_bound(tolerances):
    """Valid up to ε = 1/2."""
    return np.minimum(1, 2 * np.exp(-N_COMPONENTS * tolerances**2 / 8))


def main(folder):
    from matplotlib.figure import Figure

    tolerances = np.linspace(0.01, 0.49, 25)
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for nonzeros, axes in zip((N_FEATURES, 2), panels, strict=True):
        axes.plot(tolerances, textbook_bound(tolerances), "k--", label="2 exp(−mε²/8)")
        axes.plot(tolerances, exact_tail(tolerances), "k", linewidth=3, label="exact χ²")
        for kind in KINDS:
            tail = measured_tail(kind, tolerances, nonzeros)
            axes.plot(tolerances[tail > 0], tail[tail > 0], linewidth=1.2, label=kind.__name__)
        axes.set(title=f"{nonzeros} nonzeros", xlabel="ε", yscale="log", ylim=(1e-5, 1.5))
    panels[0].set_ylabel("P(|‖Ax‖² − 1| > ε)")
    panels[0].legend(fontsize=8)
    figure.savefig(folder / "jl-tails.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
