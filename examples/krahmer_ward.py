"""Figure 1 and Proposition 15 of Krahmer and Ward.

"A unified framework for linear dimensionality reduction in ℓ1".

    python examples/krahmer_ward.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np

import gpusketch as gs

N_FEATURES, BLOCK_SIZE = 1000, 10
SIGNALS = ("s-sparse", "1-sparse", "two-level", "Gaussian")
NORMS = {"block norm": gs.block_norm, "K norm": gs.k_norm}


def draw_signals(rng):
    X = np.zeros((len(SIGNALS), N_FEATURES))
    X[0, rng.choice(N_FEATURES, BLOCK_SIZE, replace=False)] = rng.normal(size=BLOCK_SIZE)
    X[2] = rng.normal(size=N_FEATURES) / np.sqrt(N_FEATURES * BLOCK_SIZE)
    X[1:3, 0] = 1
    X[3] = rng.normal(size=N_FEATURES)
    return X


def figure_1(n_components, n_draws=64):
    """For each norm, ‖Ax‖₁ / ‖x‖ with a row a draw and a column a signal."""
    rng, ratios = np.random.default_rng(0), {name: [] for name in NORMS}
    for seed in range(n_draws):
        X = draw_signals(rng)
        sketch = gs.MaskedGaussian(N_FEATURES, n_components, block_size=BLOCK_SIZE, seed=seed)
        lengths = np.abs(sketch.apply(X)).sum(axis=1)
        for name, norm in NORMS.items():
            ratios[name].append(lengths / norm(X, BLOCK_SIZE))
    return {name: np.array(values) for name, values in ratios.items()}


def proposition_15(block_size, n_draws=16):
    """The mean of ‖Ax‖₁ / block_norm(x) for a spike on a flat floor, and for the spike alone."""
    n, d = 1000 * block_size, 32
    X = np.zeros((2, n))
    X[0] = 1 / np.sqrt(n * block_size)
    X[:, 0] = 1
    lengths = [
        np.abs(gs.MaskedGaussian(n, d * block_size, block_size=block_size, seed=seed).apply(X))
        for seed in range(n_draws)
    ]
    return np.mean(lengths, axis=0).sum(axis=1) / gs.block_norm(X, block_size)


def main(folder):
    from matplotlib.figure import Figure

    sizes = [20, 50, 100, 200, 300, 400, 500]
    runs = [figure_1(m) for m in sizes]
    figure = Figure(figsize=(8.5, 2.9), layout="constrained")
    panels = figure.subplots(1, len(SIGNALS), sharey=True)
    for column, (signal, axes) in enumerate(zip(SIGNALS, panels, strict=True)):
        for name, style in zip(NORMS, ("-", "--"), strict=True):
            errors = np.array([run[name][:, column] for run in runs]) - 1
            axes.plot(sizes, np.median(errors, axis=1), style, label=name)
            axes.fill_between(sizes, errors.min(axis=1), errors.max(axis=1), alpha=0.2)
        axes.axhline(0, color="black", linewidth=0.5)
        axes.set(title=signal, xlabel="m", ylim=(-0.8, 0.8))
    panels[0].set_ylabel("‖Ax‖₁ / ‖x‖ − 1")
    panels[-1].legend()
    figure.savefig(folder / "krahmer-ward-figure-1.png", dpi=90)
    print("medians at m = 500:", np.median(runs[-1]["block norm"], axis=0).round(2))

    block_sizes = [1, 2, 4, 8, 16, 32, 64, 128]
    means = np.array([proposition_15(s, n_draws=64) for s in block_sizes])
    figure = Figure(figsize=(5.5, 2.9), layout="constrained")
    axes = figure.subplots()
    axes.semilogx(block_sizes, means, "o-", label=["spike on a floor", "spike alone"], base=2)
    axes.axhline(np.sqrt(2), color="black", linestyle=":", label="√2")
    axes.set(xlabel="block size s", ylabel="mean ‖Ax‖₁ / block norm")
    axes.legend()
    figure.savefig(folder / "krahmer-ward-proposition-15.png", dpi=90)
    print("means at s = 128:", means[-1].round(2))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
