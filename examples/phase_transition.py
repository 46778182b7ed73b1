"""Where basis pursuit stops finding sparse signals, against the curve of Donoho and Tanner.

python examples/phase_transition.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import norm

import gpusketch as gs


def predicted(undersampling, nonnegative=False):
    """The k/m below which recovery succeeds as n grows, for each m/n."""
    z = np.linspace(8, 1e-6, 4000)  # The curve's parameter: a threshold in standard deviations.
    sides = 1 if nonnegative else 2
    excess = norm.pdf(z) - z * norm.sf(z)
    return np.interp(
        undersampling, sides * norm.pdf(z) / (z + sides * excess), excess / norm.pdf(z)
    )


def success_rates(sketch, sparsities, nonnegative=False, trials=8):
    """For each k, the share of random k-sparse signals that come back. One batch holds them all."""
    rng, n = np.random.default_rng(sketch.seed), sketch.n_features
    X = rng.choice([-1.0, 1.0], (len(sparsities) * trials, n))
    X = rng.permuted(X * (np.arange(n) < np.repeat(sparsities, trials)[:, None]), axis=1)
    X = abs(X) if nonnegative else X
    found = gs.recover(sketch, sketch.apply(X), nonnegative=nonnegative, tolerance=1e-4).x
    return (abs(found - X).max(axis=1) < 1e-2).reshape(-1, trials).mean(axis=1)


def measured(kind, n, undersampling, nonnegative=False, trials=8, n_levels=20):
    """The k/m at which half the signals come back: the area under the rate of success."""
    m = round(undersampling * n)
    sparsities = np.ceil((np.arange(n_levels) + 0.5) / n_levels * m - 0.5)
    return success_rates(kind(n, m), sparsities, nonnegative, trials).mean()


def main(folder, n=256):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes, fine = figure.subplots(), np.linspace(0.01, 0.99, 200)
    shares = (0.1, 0.25, 0.5, 0.7)
    for nonnegative, name, colour in ((False, "signed", "C0"), (True, "non-negative", "C1")):
        axes.plot(fine, predicted(fine, nonnegative), colour, label=f"Donoho–Tanner, {name}")
        print(f"{name}, predicted:", predicted(shares, nonnegative).round(3))
        for kind, marker in ((gs.Gaussian, "o"), (gs.HashedHadamard, "x")):
            found = [measured(kind, n, share, nonnegative) for share in shares]
            print(f"{name}, {kind.__name__}:", np.round(found, 3))
            label = None if nonnegative else kind.__name__
            axes.plot(shares, found, marker, color=colour, fillstyle="none", label=label)
    axes.set(xlabel="m / n", ylabel="k / m", xlim=(0, 1), ylim=(0, 1))
    axes.set_title(f"Half the signals are recovered, n = {n}")
    axes.legend(fontsize=8)
    figure.savefig(folder / "phase-transition.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
