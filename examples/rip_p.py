"""RIP-p distortion against m, after Allen-Zhu, Gelashvili and Razenshteyn.

"Restricted Isometry Property for General p-Norms": sparse binary matrices take about kᵖ rows.

    python examples/rip_p.py FOLDER
"""

import sys
from pathlib import Path

import gpusketch as gs

N_FEATURES, SPARSITY = 4096, 8
POWERS = (1, 1.5, 2, 3)


def distortion_found(p, n_components, n_starts=8):
    """A lower bound on the distortion D, at the d that balances the paper's two errors."""
    # Columns that share a row stretch by k^(p - 1) / d, and chance collisions by k d / m.
    nnz = round((n_components * SPARSITY ** (p - 2)) ** 0.5)
    sketch = gs.SparseBinary(N_FEATURES, n_components, nnz_per_column=nnz, p=p)
    return gs.rip_lower_bound(sketch, SPARSITY, n_starts=n_starts).distortion


def main(folder):
    from matplotlib.figure import Figure

    sizes = [2**power for power in range(7, 18)]
    figure = Figure(figsize=(5.5, 3.2), layout="constrained")
    axes = figure.subplots()
    for p in POWERS:
        found = [distortion_found(p, m) for m in sizes]
        axes.loglog(sizes, [D**p - 1 for D in found], "o-", label=f"p = {p}")
        print(f"p = {p}:", *(f"{D:.2f}" for D in found))
    axes.axvline(N_FEATURES, color="black", linestyle=":", label="m = n")
    axes.set(xlabel="m", ylabel="Dᵖ − 1 found by search")
    axes.legend()
    figure.savefig(folder / "rip-p.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
