"""Hashing rows beats sampling them, after Nelson, Price and Wootters.

"New constructions of RIP matrices with fast multiplication and fewer rows".

    python examples/row_hashing.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np

import gpusketch as gs

N_FEATURES, SPARSITY = 1024, 32
KINDS = {"Hadamard": gs.HashedHadamard, "Fourier": gs.HashedFourier}


def hard_vectors():
    """Unit combs with k teeth. Both transforms take them to just n / k nonzeros."""
    teeth = np.arange(SPARSITY)
    waves = {
        "Hadamard": gs.fwht(np.eye(SPARSITY)),
        "Fourier": np.exp(2j * np.pi * np.outer(teeth, teeth) / SPARSITY),
    }
    comb = np.eye(1, N_FEATURES // SPARSITY)
    return {name: np.kron(wave, comb) / np.sqrt(SPARSITY) for name, wave in waves.items()}


def worst_error(name, n_components, bucket_size, n_draws=32):
    """The median, over draws, of the largest |‖Ax‖² - 1| among the hard vectors."""
    X, errors = hard_vectors()[name], []
    for seed in range(n_draws):
        options = {"bucket_size": bucket_size, "flip_signs": False, "seed": seed}
        Y = KINDS[name](N_FEATURES, n_components, **options).apply(X)
        errors.append(np.abs(np.linalg.norm(Y, axis=1) ** 2 - 1).max())
    return np.median(errors)


def main(folder):
    from matplotlib.figure import Figure

    sizes = [32, 64, 128, 256, 512]
    figure = Figure(figsize=(7.5, 3.1), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for name, axes in zip(KINDS, panels, strict=True):
        for size in (1, 4, 8, 32):
            errors = [worst_error(name, m, size) for m in sizes]
            label = f"B = {size}" + (" (subsampling)" if size == 1 else "")
            axes.semilogx(sizes, errors, "o-", label=label, base=2)
            print(name, label, *(f"{error:.2f}" for error in errors))
        axes.set(title=name, xlabel="m")
    panels[0].set(ylabel="worst |‖Ax‖² − 1|", ylim=(0, None))
    panels[1].legend(fontsize=8)
    figure.savefig(folder / "row-hashing.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
