"""Sign flips before a transform, and bucket sums after it."""

import functools

import cupy
import numpy as np

from gpusketch.arrays import Array, to_host
from gpusketch.backends.samples import stored_samples
from gpusketch.backends.specs import HashSpec, Purpose

from .arrays import cached
from .launch import kernel, matrix
from .plans.device import THREADS, WARP, ceil_div, lanes_for, power_of_two
from .repeats import repeatable
from .sums import BATCH_ENTRIES, Runs, add_runs, sort_into_runs

_FLIP_ROWS = 8
_HASH_ROWS = 4
_LOG_LONGEST = 40


def random_signs(seed: int, purpose: Purpose, indices: Array) -> Array:
    signs: Array = cupy.empty(indices.shape, np.float32)
    blocks, launch = ceil_div(signs.size, THREADS), kernel("generate.cu", "random_signs")
    launch(
        blocks, THREADS, seed=seed, purpose=purpose, indices=indices, count=signs.size, signs=signs
    )
    return signs


def hash_samples(spec: HashSpec, first_bucket: int = 0) -> tuple[Array, Array]:
    shape = spec.n_buckets, spec.bucket_size
    rows, weights = cupy.empty(shape, np.int64), cupy.empty(shape, np.float32)
    blocks, launch = ceil_div(rows.size, THREADS), kernel("generate.cu", "hash_samples")
    launch(blocks, THREADS, spec=spec, first_bucket=first_bucket, rows=rows, weights=weights)
    return rows, weights


@repeatable
def flip_and_pad(spec: HashSpec, X: Array, offset: int, start: int, out: Array) -> bool:
    blocks = _flipping_blocks(*out.shape)
    kernel("hashing.cu", "flip_and_pad", X)(
        blocks, THREADS, flips=spec, X=matrix(X, start), offset=offset, start=start, out=matrix(out)
    )
    return True


@repeatable
def flip_into_blocks(spec: HashSpec, X: Array, offset: int, step: int, out: Array) -> bool:
    """`flip_and_pad` for every ``step`` columns of X, into successive groups of rows."""
    grid = _flipping_blocks(len(X), out.shape[1]), ceil_div(X.shape[1], step)
    source, target = matrix(X), matrix(out)
    kernel("hashing.cu", "flip_blocks", X)(
        grid, THREADS, flips=spec, X=source, offset=offset, step=step, is_padding=True, out=target
    )
    return True


@repeatable
def flip_from_blocks(spec: HashSpec, Y: Array, offset: int, step: int, out: Array) -> bool:
    """The transpose of `flip_into_blocks`."""
    grid = _flipping_blocks(len(out), min(step, out.shape[1])), ceil_div(out.shape[1], step)
    source, target = matrix(Y)._replace(n_rows=len(out)), matrix(out)
    kernel("hashing.cu", "flip_blocks", Y)(
        grid, THREADS, flips=spec, X=source, offset=offset, step=step, is_padding=False, out=target
    )
    return True


def _flipping_blocks(n_rows: int, width: int) -> int:
    return ceil_div(ceil_div(n_rows, _FLIP_ROWS) * ceil_div(width, 4), THREADS)


def flip_words(spec: HashSpec, first: int, width: int, like: Array) -> Array:
    """A bit for each of ``width`` features from ``first`` on, set if it is flipped."""
    words: Array = cupy.empty(ceil_div(width, 32), np.uint32)
    launch = kernel("hashing.cu", "flip_words", like)
    launch(
        ceil_div(len(words), THREADS),
        THREADS,
        flips=spec,
        first=first,
        count=len(words),
        words=words,
    )
    return words


def hash_rows(spec: HashSpec, Z: Array, out: Array) -> None:
    _hash_whole(spec, Z, out)


@repeatable
def _hash_whole(spec: HashSpec, X: Array, out: Array) -> bool:
    if spec.half_spectrum:
        _hash("hash_spectrum", spec, X, out)
    else:
        _hash("hash_real", spec, X, out, log_chunk=_LOG_LONGEST, chunk=0, is_first=True)
    return True


def hash_chunk(spec: HashSpec, Z: Array, chunk: int, is_first: bool, out: Array) -> None:
    """Add what one transformed chunk of longer Hadamard rows gives to each bucket."""
    log_chunk = Z.shape[1].bit_length() - 1
    _hash("hash_real", spec, Z, out, log_chunk=log_chunk, chunk=chunk, is_first=is_first)


def _hash(name: str, spec: HashSpec, Z: Array, out: Array, **of_chunk: int) -> None:
    lanes = lanes_for(spec.bucket_size)
    threads = power_of_two(spec.n_buckets * lanes, WARP, THREADS)
    blocks_per_row = ceil_div(spec.n_buckets * lanes, threads)
    kernel("hashing.cu", name, out)(
        blocks_per_row * ceil_div(len(out), _HASH_ROWS),
        threads,
        spec=spec,
        Z=matrix(Z),
        lanes=lanes,
        blocks_per_row=blocks_per_row,
        scale=spec.scale,
        out=out,
        **of_chunk,
    )


def spread_rows(spec: HashSpec, Y: Array, out: Array) -> None:
    out.fill(0)
    step = max(1, BATCH_ENTRIES // spec.bucket_size)
    for first in range(0, spec.n_buckets, step):
        batch = spec._replace(n_buckets=min(step, spec.n_buckets - first))
        runs = cached(("spread", batch, first), functools.partial(_spreading_runs, batch, first))
        start = first * spec.n_outputs // spec.n_buckets
        add_runs(runs, Y[:, start : start + batch.n_outputs], spec.scale, out)


def _spreading_runs(spec: HashSpec, first_bucket: int) -> Runs:
    rows, weights = map(to_host, hash_samples(spec, first_bucket))
    return sort_into_runs(*map(cupy.asarray, stored_samples(spec, rows, weights)))
