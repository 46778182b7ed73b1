"""Time sparse recovery beside spgl1 and scikit-learn, then recover one very long signal."""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import gpusketch as gs
from gpusketch.benchmark.cases import Run
from gpusketch.benchmark.timing import medians, settled_host_seconds

ROUNDING = 1e-13
"""Errors below this are equal: both sides have found the signal exactly."""


def sparse_signals(n_rows: int, n: int, k: int) -> Any:
    rng = np.random.default_rng(0)
    return rng.permuted(rng.standard_normal((n_rows, n)) * (np.arange(n) < k), axis=1)


def worst_error(found: Any, X: Any) -> float:
    return float((np.linalg.norm(found - X, axis=1) / np.linalg.norm(X, axis=1)).max())


def contests(X: Any, m: int, k: int) -> dict[str, dict[str, Run]]:
    """For each method, our run and then its peers. All are given the same dense matrix."""
    from sklearn.linear_model import orthogonal_mp
    from spgl1 import spg_bp

    A = gs.Gaussian(X.shape[1], m).to_dense()
    Y, sizes = X @ A.T, np.linalg.norm(A, axis=0)
    unit = np.asfortranarray(A / sizes)  # What scikit-learn needs, made outside its timing.

    def peer_omp(precompute: bool) -> Run:
        return lambda: orthogonal_mp(unit, Y.T, n_nonzero_coefs=k, precompute=precompute).T / sizes

    return {
        "basis pursuit": {
            "gpusketch": lambda: gs.recover(A, Y).x,
            "spgl1": lambda: np.array([spg_bp(A, y)[0] for y in Y]),
        },
        "OMP": {
            "gpusketch": lambda: gs.recover(A, Y, "omp", k).x,
            "scikit-learn": peer_omp(False),
            "scikit-learn, Gram": peer_omp(True),
        },
    }


def compare(repeats: int, n_rows: int = 64, m: int = 256, n: int = 1024, k: int = 30) -> None:
    X = sparse_signals(n_rows, n, k)
    for method, runs in contests(X, m, k).items():
        errors = {name: worst_error(run(), X) for name, run in runs.items()}
        if not errors["gpusketch"] <= max(ROUNDING, min(errors.values())):
            raise RuntimeError(f"{method} is less accurate than a peer: {errors}")
        seconds = medians(runs, repeats, settled_host_seconds)
        print(f"{method}: {n_rows} signals, {m} x {n} Gaussian, k = {k}, float64")
        for name, taken in seconds.items():
            print(
                f"  {name:20}{taken * 1e3:9.1f} ms{taken / seconds['gpusketch']:7.1f}x"
                f"   worst relative error {errors[name]:.1e}",
                flush=True,
            )


def long_signal(n: int = 2**20, m: int = 2**16, k: int = 2000) -> str:
    """Run this in a fresh process: it reports that process's peak memory."""
    sketch, X = gs.HashedHadamard(n, m), sparse_signals(1, n, k)
    Y = sketch.apply(X)
    sketch.adjoint(Y)  # Compiles.
    start = time.perf_counter()
    result = gs.recover(sketch, Y)
    seconds, error = time.perf_counter() - start, worst_error(result.x, X)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    mebibytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    line = (
        f"basis pursuit: one signal, {m} x {n} HashedHadamard, k = {k}\n"
        f"  {seconds:.1f} s, relative error {error:.1e}, peak resident memory {mebibytes:.0f} MiB"
    )
    if not (result.converged.all() and error <= 1e-5 and mebibytes < 1024):
        raise RuntimeError(f"{line}\n  misses 1e-5 or 1 GiB. {result.message}")
    return line


def main() -> None:
    parser = argparse.ArgumentParser("python -m bench.recover", description=__doc__)
    parser.add_argument("--repeats", type=int, default=9)
    repeats = parser.parse_args().repeats
    if repeats < 1:
        parser.error("--repeats must be at least 1")
    compare(repeats)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(long_signal).result())


if __name__ == "__main__":
    main()
