"""Time batches and single signals beside spgl1 and scikit-learn, then one very long signal."""

import argparse
import itertools
import multiprocessing
import resource
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import gpusketch as gs
from gpusketch.benchmark.cases import Run
from gpusketch.benchmark.timing import medians, settled_host_seconds

ROUNDING = 1e-13
"""Errors below this are equal: both sides have found the signal exactly."""
SAME_ERROR = 0.05
"""spgl1 stops short of the minimiser, so with noise its error differs a little either way."""
SINGLE_SHAPES = ((256, 1024, 30), (1000, 4000, 100), (2048, 4096, 200), (2049, 4096, 200))
NOISE_SHARES = (0.0, 0.01, 0.1)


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


def single_contest(A: Any, k: int, share: float) -> tuple[Any, dict[str, Run]]:
    """One signal, and the runs that recover it when ``share`` of the norm of y is noise."""
    from spgl1 import spg_bpdn

    x = sparse_signals(1, A.shape[1], k)
    y, errors = A @ x[0], np.random.default_rng(1).standard_normal(A.shape[0])
    noise = share * float(np.linalg.norm(y))
    y += errors * (noise / np.linalg.norm(errors))
    operator = A.as_linear_operator() if isinstance(A, gs.Sketch) else A
    return x, {
        "gpusketch": lambda: gs.recover(A, y, noise=noise).x,
        "spgl1": lambda: spg_bpdn(operator, y, noise)[0],
    }


def compare_singly(repeats: int, shapes: Sequence[tuple[int, int, int]] = SINGLE_SHAPES) -> None:
    print("basis pursuit: one signal, float64; spgl1's time over ours, and both relative errors")
    for (m, n, k), is_dense in itertools.product(shapes, (True, False)):
        A = gs.Gaussian(n, m).to_dense() if is_dense else gs.HashedHadamard(n, m)
        for share in NOISE_SHARES:
            x, runs = single_contest(A, k, share)
            ours, theirs = (worst_error(run()[None], x) for run in runs.values())
            if not ours <= max(ROUNDING, (1 + SAME_ERROR) * theirs):
                raise RuntimeError(f"one signal is less accurate than spgl1's: {ours}, {theirs}")
            seconds = medians(runs, repeats, settled_host_seconds)
            print(
                f"  {m:5} x {n:<6}{'dense' if is_dense else 'Hadamard':9} k = {k:<4}"
                f"noise {share:<4.0%}{seconds['gpusketch'] * 1e3:7.1f} ms"
                f"{seconds['spgl1'] / seconds['gpusketch']:6.1f}x   {ours:.2e}  {theirs:.2e}",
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
    compare_singly(repeats)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(long_signal).result())


if __name__ == "__main__":
    main()
