"""Embed patches of the two photographs that scikit-learn ships, and report speed and distortion."""

import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.datasets import load_sample_images
from sklearn.feature_extraction.image import extract_patches_2d

import gpusketch as gs


def photograph_patches(count: int, side: int) -> np.ndarray:
    """Rows of side x side colour pixels, in [0, 1]."""
    photographs = load_sample_images().images
    patches = [
        extract_patches_2d(photograph, (side, side), max_patches=count // 2, random_state=0)
        for photograph in photographs
    ]
    return np.concatenate(patches).reshape(-1, 3 * side * side) / np.float32(255)


def main(count: int = 4000, side: int = 64, m: int = 1024) -> None:
    X = photograph_patches(count, side)
    n = X.shape[1]
    print(f"{len(X):,} photograph patches of {n:,} numbers ({X.nbytes / 1e6:.0f} MB) -> {m}")
    print("The first run compiles kernels, which takes a few seconds for each method.\n")
    print(
        f"{'method':<17}{'back end':<10}{'rows/s':>9}{'GB/s':>7}   distance kept: min, median, max"
    )

    with tempfile.TemporaryDirectory() as folder:
        for sketch in (
            gs.SparseSign(n, m),
            gs.HashedHadamard(n, m),
            gs.HashedFourier(n, m, real_output=True),
            gs.Gaussian(n, m),
        ):
            backend = gs.embed(X, sketch, Path(folder) / f"{sketch.method}.npy").backend
            start = time.perf_counter()
            sketch.apply(X, backend=backend)
            seconds = time.perf_counter() - start
            kept = gs.distortion(sketch, X[:: max(1, len(X) // 200)])
            print(
                f"{sketch.method:<17}{backend:<10}{len(X) / seconds:>9,.0f}"
                f"{X.nbytes / seconds / 1e9:>7.1f}   "
                f"{kept.min:.3f}, {kept.median:.3f}, {kept.max:.3f}"
            )
    print("\nSpeed is from host memory to host memory; distances are between about 200 patches.")


if __name__ == "__main__":
    main()
